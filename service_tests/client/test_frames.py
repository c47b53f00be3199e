import json

import numpy as np
import pandas as pd
import pytest

import msrm
from msrm.client.encoding import encoded

NAMES = ["a", "b", "c"]
MATRIX = pd.DataFrame([[1, 0.1, 0.2], [0.1, 2, 0.3], [0.2, 0.3, 3]], NAMES, NAMES)
SHUFFLED = MATRIX.loc[["c", "a", "b"]]
BACKWARDS = pd.Series({"c": 0.3, "b": 0.2, "a": 0.1})
FORWARDS = [0.1, 0.2, 0.3]
QPC = {"type": "qpc", "alpha": 1}


def sent(kind="allocation", **request):
    return json.loads(encoded(kind, request))


def test_labels_become_names_and_everything_follows_their_order():
    request = sent(
        model={"type": "gaussian", "mean": BACKWARDS, "covariance": SHUFFLED},
        loss={"beta": BACKWARDS},
        measure={"lower": BACKWARDS, "upper": np.float32(2)},
    )
    assert request == {
        "model": {"type": "gaussian", "names": NAMES, "mean": FORWARDS, "covariance": MATRIX.to_numpy().tolist()},
        "loss": {"beta": FORWARDS},
        "measure": {"lower": FORWARDS, "upper": 2},
    }


def test_a_frame_is_a_portfolio_and_bounds_follow_its_members():
    positions = pd.DataFrame([[1, 2], [3, 4], [5, 6]], NAMES, [7203, 6758])
    request = sent(portfolio=positions, measure={"lower": BACKWARDS})
    assert request["portfolio"] == {"names": NAMES, "factors": ["7203", "6758"], "positions": [[1, 2], [3, 4], [5, 6]]}
    assert request["measure"]["lower"] == FORWARDS


def test_labels_match_in_another_spelling():
    shouted = BACKWARDS.rename(lambda name: f" {name.upper()}")
    assert sent(model={"covariance": MATRIX, "mean": shouted})["model"]["mean"] == FORWARDS


def test_weights_follow_the_scenarios_and_default_labels_are_no_names():
    data = pd.DataFrame([[1.0], [2.0], [3.0]], NAMES)
    assert sent(model={"data": data, "weights": BACKWARDS})["model"] == {"data": [[1], [2], [3]], "weights": FORWARDS}


def test_a_sorted_frame_with_numbered_rows_is_still_matched():
    data = pd.DataFrame({"x": [3.0, 1.0, 2.0]}).sort_values("x")
    assert sent(model={"data": data, "weights": pd.Series([30, 10, 20])})["model"]["weights"] == [10, 20, 30]


def test_nested_models_books_and_batches():
    copula = sent(model={"correlation": SHUFFLED, "margins": {"scale": BACKWARDS, "dof": 4}})["model"]
    assert copula["margins"] == {"scale": FORWARDS, "dof": 4}
    parts = [{"model": {"mean": BACKWARDS}}, {"model": {"covariance": MATRIX}}]
    assert sent(model={"names": NAMES, "parts": parts})["model"]["parts"][0]["model"]["mean"] == FORWARDS
    book = {"type": "options", "assets": [{"name": name} for name in NAMES], "correlation": SHUFFLED[["b", "c", "a"]]}
    batch = sent("batch", items=[{"kind": "tail_risk", "request": {"book": book}}])
    assert batch["items"][0]["request"]["book"]["correlation"] == MATRIX.to_numpy().tolist()
    assert sent(book={"type": "delta_gamma", "quadratic": MATRIX, "linear": BACKWARDS})["book"]["linear"] == FORWARDS


def test_the_callers_request_is_left_alone():
    model = {"type": "gaussian", "mean": BACKWARDS, "covariance": MATRIX}
    assert [member.name for member in msrm.allocate(model=model, loss=QPC).allocations] == NAMES
    assert list(model) == ["type", "mean", "covariance"]
    assert model["mean"] is BACKWARDS


@pytest.mark.parametrize(
    ("model", "pointer"),
    [
        ({"type": "gaussian", "mean": BACKWARDS.rename({"a": "z"}), "covariance": MATRIX}, "/model/mean"),
        ({"type": "scenarios", "data": MATRIX.pct_change()}, "/model/data/0/0"),
        ({"type": "scenarios", "data": MATRIX.astype("Float64").shift()}, "/model/data/0/0"),
        ({"type": "scenarios", "data": np.ma.masked_greater(MATRIX.to_numpy(), 2.5)}, "/model/data/2/2"),
        ({"type": "scenarios", "data": MATRIX.assign(day=pd.Timestamp("2024-01-02"))}, "/model/data/0/3"),
        ({"type": "scenarios", "data": np.ones((2, 2), dtype=complex)}, "/model/data/0/0"),
        (MATRIX, "/model"),
    ],
)
def test_faults_in_arrays_are_pointed_at(model, pointer):
    with pytest.raises(msrm.ProblemError) as caught:
        msrm.allocate(model=model, loss=QPC)
    assert caught.value.faults[0].pointer == pointer
