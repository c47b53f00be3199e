import copy

import numpy as np
import pandas as pd
import pytest

import msrm
from msrm.client.local import InProcess
from msrm.errors import ProblemError
from msrm.risk import runtime
from service_tests import holdings as books
from service_tests.holdings import GROSS, LINEAR, QPC, REVALUED, model, moves, moving, option, portfolio


def value(**request):
    return InProcess()._ask("valuation", request, {})


def faults(call, **request):
    with pytest.raises(ProblemError) as refused:
        call(**request)
    assert refused.value.status == 422
    return refused.value.faults


def alone(instrument, **market):
    held = portfolio(0, [instrument], "A")
    holdings = [{"member": "A", "instrument": instrument["name"], "quantity": -1}]
    return held | {"holdings": holdings, "market": held["market"] | market}


def values(estimates):
    return np.array([each.value for each in estimates])


@pytest.mark.parametrize("days", [None, 0, 5])
@pytest.mark.parametrize("seed", range(2))
def test_the_losses_are_those_of_the_contract_by_quantlib(seed, days):
    held, rows = portfolio(seed), moves(seed, 70) * [5, 5, 30, 5, 20, 5]
    held["market"]["days"] = days
    reply = value(portfolio=held, model=model("scenarios", data=rows))
    expected = books.losses(held, rows, 1 if days is None else days)
    np.testing.assert_allclose(np.array([each.losses for each in reply.members]).T, expected, rtol=1e-9, atol=1e-6)


def test_values_today_are_in_the_reporting_currency_and_a_futures_is_nothing():
    held, still = portfolio(0), dict.fromkeys(books.FACTORS, 0)
    units = {
        each["name"]: (each["type"] != "future") * each.get("multiplier", 1) * np.prod(books.worth(each, still, 0))
        for each in held["instruments"]
    }
    reply = value(portfolio=held)
    assert {each.name: each.value for each in reply.instruments} == pytest.approx(units)
    first = sum(each["quantity"] * units[each["instrument"]] for each in held["holdings"] if each["member"] == "A")
    assert (reply.members[0].value, reply.members[0].losses) == (pytest.approx(first), None)


def test_a_model_of_losses_is_of_the_opposite_moves():
    rows = moves(0, 5)
    gains, lost = (
        value(portfolio=portfolio(0), model=model("scenarios", data=s * rows, values=v))
        for s, v in ((1, "gains"), (-1, "losses"))
    )
    assert gains.members == lost.members


@pytest.mark.parametrize("more", [{}, {"exercise": "american"}, {"distribution": "normal"}, {"on": "future"}])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_a_premium_gives_back_its_volatility_and_the_same_losses(kind, more):
    volatility = 800 if "distribution" in more else 0.27
    given = option(
        "o", kind, "Index", 4100, 200, moving("Vol", volatility, 0.7), rate=0.04, dividend_yield=0.03, **more
    )
    first = value(portfolio=alone(given), model=model("scenarios", data=moves(0, 5)))
    quoted = given | {"volatility": {"factor": "Vol", "beta": 0.7}, "premium": first.instruments[0].value}
    second = value(portfolio=alone(quoted), model=model("scenarios", data=moves(0, 5)))
    assert second.instruments[0].volatility == pytest.approx(volatility, rel=1e-8)
    assert second.members[0].losses == pytest.approx(first.members[0].losses, rel=1e-6)


@pytest.mark.parametrize("kind", ["gaussian", "nig", "scenarios"])
def test_linear_holdings_are_their_positions_and_keep_their_method(kind):
    held = portfolio(1, LINEAR)
    positions = -books.losses(held, np.eye(6)).T
    given = {"model": model(kind), "loss": QPC, "measure": {"total": 2e4}}
    found = msrm.allocate(portfolio=held, **given)
    expected = msrm.allocate(portfolio={"names": held["names"], "positions": positions}, **given)
    assert found.diagnostics.method == expected.diagnostics.method == ("saa" if kind == "scenarios" else "fourier_rqmc")
    np.testing.assert_allclose(values(found.allocations), values(expected.allocations), rtol=1e-5)


def test_positions_stand_beside_holdings_and_repeats_add_up():
    held, rows = portfolio(2), moves(2, 9)
    twice = held | {"holdings": 2 * held["holdings"], "factors": ["rate"], "positions": [[100], [0], [-50], [0]]}
    found = np.array([each.losses for each in value(portfolio=twice, model=model("scenarios", data=rows)).members]).T
    np.testing.assert_allclose(found, 2 * books.losses(held, rows) - np.outer(rows[:, 5], [100, 0, -50, 0]), atol=1e-6)


def test_without_names_members_come_as_they_appear_in_any_spelling():
    holdings = [{"member": name, "instrument": "STEEL", "quantity": 1} for name in ("Yew", "Ash", "yew")]
    reply = value(portfolio=portfolio(0) | {"names": None, "holdings": holdings})
    assert [(each.name, each.value) for each in reply.members] == [("Yew", 9600), ("Ash", 4800)]


@pytest.mark.parametrize("kind", ["gaussian", "student_t", "t_copula"])
def test_draws_of_a_model_agree_with_plain_monte_carlo_on_the_same_book(kind):
    rng, count = np.random.default_rng(0), 200_000
    rows = rng.multivariate_normal(np.zeros(6), books.COVARIANCE, count)
    rows /= np.sqrt(rng.chisquare(8, (count, 1)) / 8) if kind != "gaussian" else 1
    law, plain = model(kind) | ({"dof": 8} if kind == "t_copula" else {}), model("scenarios", data=rows)
    found, expected = (
        msrm.allocate(portfolio=portfolio(3), model=each, loss=QPC, measure=GROSS) for each in (law, plain)
    )
    assert (found.diagnostics.method, found.diagnostics.converged) == ("saa", True)
    np.testing.assert_allclose(values(found.allocations), values(expected.allocations), atol=0.01 * found.total.value)
    tails = [
        msrm.tail_risk(book={"type": "linear", "portfolio": portfolio(3), "model": each}, level=0.95)
        for each in (law, plain)
    ]
    assert tails[0].cvar.value == pytest.approx(tails[1].cvar.value, rel=0.015)


@pytest.mark.parametrize(("strike", "level", "score"), [(4, 0.99999, 4.264891), (4.5, 0.999999, 4.753424)])
def test_a_seller_of_far_puts_is_not_taken_for_riskless(strike, level, score):
    """Its loss is `(strike - price)+` less a premium of next to nothing, and as rare as 1 in 30,000 or 300,000."""
    held = alone(option("far", "put", "Index", 4000 * (1 - strike * 0.012), 1, 0.001))
    reply = msrm.tail_risk(book={"type": "linear", "portfolio": held, "model": model("gaussian")}, level=level)
    assert reply.var.value == pytest.approx(4000 * 0.012 * (score - strike), rel=0.02)


def test_a_fourier_method_is_refused_with_the_remedy():
    (fault,) = faults(
        msrm.allocate, portfolio=portfolio(0), model=model("gaussian"), loss=QPC, solver={"method": "fourier_rqmc"}
    )
    assert (fault.pointer, "options" in fault.message, "Use saa" in fault.message) == ("/solver/method", True, True)


@pytest.mark.parametrize(
    ("name", "dof", "finite"),
    [
        ("euro steel", 3.9, False),
        ("euro steel", 9, True),
        ("put", 1.5, True),
        ("on a future", 1.9, False),
        ("gas put", 1.9, False),
    ],
)
def test_under_heavy_tails_only_what_has_no_expectation_is_refused(name, dof, finite):
    """A product has half the moments of its factors, and a lognormal put is bounded."""
    instrument = next(each for each in REVALUED if each["name"] == name)
    request = {
        "portfolio": alone(instrument),
        "model": model("student_t", dof=dof),
        "loss": QPC,
        "measure": {"total": 100},
    }
    if finite:
        assert msrm.allocate(request).total.value == 100
    else:
        assert faults(msrm.allocate, **request)[0].code == "infinite_expectation"


@pytest.mark.parametrize(
    ("kind", "name", "finite"),
    [
        ("student_t", "call", False),
        ("nig", "euro steel", False),
        ("gaussian", "euro steel", True),
        ("nig", "on a future", True),
    ],
)
def test_an_exponential_loss_needs_light_enough_tails(kind, name, finite):
    instrument = next(each for each in REVALUED if each["name"] == name)
    loss = {"type": "exponential", "alpha": 0, "beta": 1, "scale": 1000}
    request = {"portfolio": alone(instrument), "model": model(kind), "loss": loss}
    if finite:
        assert np.isfinite(msrm.allocate(request).total.value)
    else:
        assert faults(msrm.allocate, **request)[0].code == "infinite_expectation"


PUT = option("bad", "put", "Index", 3900, 60, 0.2)
BAD = [
    ({"expiry": books.day(-1)}, "expiry", "expired", "Remove"),
    ({"premium": 5000}, "premium", "no_implied_volatility", "multiplier"),
    ({"premium": 1, "strike": 4500}, "premium", "no_implied_volatility", "from 500 to"),
    ({"volatility": 22}, "volatility", "in_per_cent", "give 0.22"),
    ({"volatility": "Vol"}, "volatility", "in_per_cent", "give 0.2:"),
    ({"volatility": -0.2}, "volatility", "out_of_range", "not negative"),
    ({"volatility": None}, "volatility", "missing_field", "premium"),
    ({"rate": "Rate"}, "rate", "in_per_cent", "beta"),
    ({"price": moving("Indx", 4000)}, "price", "unknown_name", "Did you mean 'Index'"),
    ({"fx": "Yen"}, "fx", "missing_level", "'Yen'"),
    ({"fx": 0}, "fx", "out_of_range", "positive"),
    ({"price": -3}, "price", "out_of_range", "normal"),
    ({"multiplier": -100}, "multiplier", "out_of_range", "negative quantity"),
]


@pytest.mark.parametrize(("change", "field", "code", "words"), BAD)
def test_a_bad_instrument_is_refused_by_name_only_if_it_is_held(change, field, code, words):
    request = {"model": model("scenarios"), "loss": QPC, "measure": GROSS}
    (fault,) = faults(msrm.allocate, portfolio=alone(PUT | change), **request)
    assert (fault.pointer, fault.code) == (f"/portfolio/instruments/0/{field}", code)
    assert fault.message.startswith("'bad' ")
    assert words in fault.message
    held = portfolio(0)
    closed = [{"member": "A", "instrument": "bad", "quantity": each} for each in (3, -3)]
    beside = held | {"instruments": [PUT | change, *held["instruments"]], "holdings": held["holdings"] + closed}
    assert msrm.allocate(request, portfolio=beside).total == msrm.allocate(request, portfolio=held).total


def test_every_bad_row_is_reported_at_once():
    instruments = [PUT | change | {"name": f"bad {row}"} for row, (change, *_) in enumerate(3 * BAD)]
    holdings = [{"member": "A", "instrument": each["name"], "quantity": 1} for each in instruments]
    held = portfolio(0) | {"instruments": instruments, "holdings": holdings}
    assert len(faults(value, portfolio=held, model=model("scenarios"))) == len(instruments)


def test_a_valuation_gives_null_and_a_warning_for_a_bad_instrument_that_nobody_holds():
    reply = value(portfolio=portfolio(0) | {"instruments": [*LINEAR, *REVALUED, PUT | {"premium": 5000}]})
    assert (reply.instruments[-1].value, [each.code for each in reply.warnings]) == (None, ["not_valued"])


@pytest.mark.parametrize(
    ("path", "given", "pointer", "code"),
    [
        (("portfolio", "holdings", 0, "instrument"), "stel", "/portfolio/holdings/0/instrument", "unknown_name"),
        (("portfolio", "holdings", 0, "member"), "Z", "/portfolio/holdings/0/member", "unknown_name"),
        (("portfolio", "market", "date"), None, "/portfolio/instruments/6/expiry", "missing_field"),
        (("portfolio", "market", "date"), "31/03/2026", "/portfolio/market/date", "wrong_type"),
        (("portfolio", "market", "absolute"), ["Gaz"], "/portfolio/market/absolute/0", "unknown_name"),
        (("portfolio", "instruments", 1, "name"), "steel", "/portfolio/holdings/", "unknown_name"),
        (
            ("portfolio", "instruments", 0, "price"),
            {"factor": "Steel", "bta": 1},
            "/portfolio/instruments/0/price/bta",
            "unknown_field",
        ),
        (
            ("portfolio", "instruments"),
            [*LINEAR, *REVALUED, LINEAR[0]],
            "/portfolio/instruments/11/name",
            "duplicate_name",
        ),
        (("portfolio", "positions"), [[1] * 6], "/portfolio/names", "size_mismatch"),
        (("portfolio", "holdings"), None, "/portfolio/holdings", "missing_field"),
        (("portfolio", "holdings", 0, "quantity"), 1e30, "/portfolio/holdings", "out_of_range"),
        (("model", "names"), None, "/model/names", "missing_field"),
        (("model", "values"), None, "/model/values", "sign_not_stated"),
    ],
)
def test_other_bad_input_is_refused_at_its_place(path, given, pointer, code):
    node = request = copy.deepcopy({"portfolio": portfolio(0), "model": model("scenarios"), "loss": QPC})
    for step in path[:-1]:
        node = node[step]
    node[path[-1]] = given
    first = faults(msrm.allocate, **request)[0]
    assert (first.pointer[: len(pointer)], first.code) == (pointer, code)


def test_a_fund_revalues_its_stress_scenarios_by_their_own_names():
    held, stress = portfolio(4), 8 * moves(5, 10)
    size = {"cover": 1, "stress": model("scenarios", data=stress[:, ::-1], names=books.FACTORS[::-1])}
    reply = msrm.default_fund(portfolio=held, model=model("history"), margin=1000, size=size)
    assert reply.size.value == pytest.approx(books.losses(held, stress).max() - 1000)


def test_resamples_revalue_each_history():
    reply = msrm.allocate(
        portfolio=portfolio(0), model=model("history"), loss=QPC, measure=GROSS, solver={"resamples": 20}
    )
    low, high = reply.total.data_ci
    assert 0.6 * reply.total.value < low < reply.total.value < high < 1.6 * reply.total.value


def test_frames_stand_for_holdings_instruments_levels_and_trades():
    held, trades = portfolio(0), [{"member": "B", "instrument": "put", "quantity": 5}]
    instruments = pd.DataFrame(held["instruments"]).set_index("name").astype({"expiry": "datetime64[s]"})
    market = held["market"] | {"levels": pd.Series(books.LEVELS), "date": pd.Timestamp(books.TODAY)}
    frames = {"holdings": pd.DataFrame(held["holdings"]), "instruments": instruments, "market": market}
    margin, given = pd.Series([400.0, 300, 200, 100], list("DCBA")), {"model": model("scenarios"), "size": 9000}
    found = msrm.default_fund(
        given, portfolio=frames, margin=margin, what_if=[{"name": "t", "trades": pd.DataFrame(trades)}]
    )
    expected = msrm.default_fund(
        given, portfolio=held, margin=[100, 200, 300, 400], what_if=[{"name": "t", "trades": trades}]
    )
    assert (found.members, found.what_if) == (expected.members, expected.what_if)


def test_a_long_revaluation_reports_its_progress_and_waits_for_the_run(monkeypatch):
    from msrm.client.encoding import validated
    from msrm.risk.books import revaluation
    from msrm.schemas.operations import OPERATIONS
    from msrm.schemas.portfolio import members

    monkeypatch.setattr(members, "_SLOW", 100)
    monkeypatch.setattr(revaluation, "_BRIEF", 100)
    heard, request = [], {"portfolio": portfolio(0), "model": model("scenarios"), "loss": QPC, "measure": GROSS}
    with runtime.hosted_by(runtime.Host(heard.append)):
        run = OPERATIONS["allocation"].prepare(validated("allocation", request))
        assert not heard
        run()
    assert [each.fraction for each in heard if each.stage == "revaluing"] == [0, 0.5]
