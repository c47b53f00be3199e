import codecs
import json
from typing import Annotated, Literal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import Field

from msrm.errors import ProblemError
from msrm.schemas.common.base import Schema, Seed
from msrm.schemas.common.books import OptionsBook
from msrm.schemas.jobs.request import JobQuery
from msrm.schemas.models.distributions import ModelSpec
from msrm.schemas.tail_risk.books import LinearBook
from msrm.schemas.wire.faults import MAX_FAULTS
from msrm.schemas.wire.parsing import MAX_CONTAINERS, parse, parse_query


class Request(Schema):
    model: ModelSpec | None = None
    book: Annotated[OptionsBook | LinearBook, Field(discriminator="type")] | None = None
    seed: Seed = 0
    method: Literal["auto", "quadrature"] = "auto"


GAUSSIAN = {"type": "gaussian", "mean": [0], "covariance": [[1]]}


def copula(**margins):
    return {"model": {"type": "t_copula", "correlation": [[1]], "dof": 4, "margins": {"dof": 4, "scale": 1} | margins}}


def sum_of(part):
    return {"model": {"type": "sum", "parts": [{"model": part}]}}


def with_mean(text):
    return b'{"model": {"type": "gaussian", "covariance": [[1]], "mean": [0, %b]}}' % text.encode()


def refused(body):
    with pytest.raises(ProblemError) as caught:
        parse(Request, body if isinstance(body, bytes) else json.dumps(body).encode())
    return caught.value


@pytest.mark.parametrize(
    ("body", "pointer", "code", "words"),
    [
        ({"sede": 1}, "/sede", "unknown_field", 'Did you mean "seed"?'),
        ({"model": GAUSSIAN | {"a/b~c": 1}}, "/model/a~1b~0c", "unknown_field", "the fields are: names, values"),
        ({"model": GAUSSIAN | {"gaussian": 1}}, "/model/gaussian", "unknown_field", "not a field"),
        ({"model": {"type": "gaussian", "mean": [0]}}, "/model/covariance", "missing_field", "as a list"),
        ({"model": {"mean": [0]}}, "/model/type", "missing_field", '"gaussian", "nig"'),
        ({"model": {"type": "Gausian"}}, "/model/type", "unknown_choice", 'Did you mean "gaussian"?'),
        ({"model": {"type": ["nig"]}}, "/model/type", "unknown_choice", "This is a list"),
        ({"model": 3}, "/model", "wrong_type", "This is 3. Give an object."),
        (sum_of(GAUSSIAN | {"mean": 1}), "/model/parts/0/model/mean", "wrong_type", "a list"),
        ({"method": "quad"}, "/method", "unknown_choice", 'Did you mean "quadrature"?'),
        ({"seed": -1}, "/seed", "out_of_range", "at least 0 and at most 9007199254740991"),
        ({"seed": 1e3}, "/seed", "wrong_type", "no decimal point"),
        ({"seed": True}, "/seed", "wrong_type", "This is true"),
        (copula(dof=0.1), "/model/margins/dof", "out_of_range", "This is 0.1. Give a number that is at least 0.5"),
        (copula(dof=[4, 0.1]), "/model/margins/dof/1", "out_of_range", "at least 0.5"),
        (copula(dof="4"), "/model/margins/dof", "wrong_type", "a number or a list"),
        ({"model": copula()["model"] | {"margins": {"dof": 4}}}, "/model/margins/scale", "missing_field", "or a list"),
        (copula(location=[]), "/model/margins/location", "too_small", "at least 1"),
        ({"model": GAUSSIAN | {"mean": [0] * 2001}}, "/model/mean", "too_large", "2001 entries, and the limit is 2000"),
        ({"model": GAUSSIAN | {"names": ["x" * 201]}}, "/model/names/0", "too_large", "201 characters"),
        (with_mean("NaN"), "/model/mean/1", "not_finite", "This is NaN."),
        (with_mean("-Infinity"), "/model/mean/1", "not_finite", "-Infinity"),
        (with_mean("1e999"), "/model/mean/1", "not_finite", "too large for double precision"),
        (with_mean("1" + "0" * 400), "/model/mean/1", "out_of_range", "401 digits"),
        (with_mean('"1.5"'), "/model/mean/1", "wrong_type", "without quotes"),
        (with_mean("null"), "/model/mean/1", "wrong_type", "This is null"),
        ([], "", "wrong_type", "The request is a list. Give an object."),
        (b'{"seed": 1, "seed" : 2}', "/seed", "duplicate_field", "twice"),
        (b'{"model": {"parts": [{"a": 1, "\\u0061": 2}]}}', "/model/parts/0/a", "duplicate_field", "twice"),
        (b'{"seed": ' + b"[" * 40 + b"]" * 40 + b"}", "/seed", "too_deep", "32 levels"),
        (b"[" * 100_000, "", "too_deep", "32 levels"),
        ({f"k{i}": 0 for i in range(2001)}, "", "too_large", "limit is 2000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_mistake_is_one_fault_at_its_place(body, pointer, code, words):
    error = refused(body)
    assert [(fault.pointer, fault.code) for fault in error.faults] == [(pointer, code)]
    assert words in error.faults[0].message
    assert error.status == 422


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b" \n", "empty"),
        (b'{"seed": 1,\n "method": \'auto\'}', "line 2 column 12, near"),
        (b'{"seed": 1,}', "trailing comma"),
        (b'{"seed": 1} {}', "trailing characters"),
        (b'{"method": "caf\xe9"}', "Byte 15 of the body, 0xe9, is not UTF-8"),
        (b'{"method": "\\ud800"}', "not JSON"),
        (b'{"seed": ' + b"9" * 5000 + b"}", "out of range"),
        (codecs.BOM_UTF16_LE + b"{", "not UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_json_is_a_400_that_says_where(body, words):
    error = refused(body)
    assert (error.status, error.faults[0].code) == (400, "invalid_json")
    assert words in error.faults[0].message


def test_a_branch_label_is_not_taken_for_the_field_of_the_same_name():
    pointers = {fault.pointer for fault in refused({"book": {"type": "options", "options": [{}], "rate": "x"}}).faults}
    assert {"/book/rate", "/book/assets", "/book/options/0/strike"} <= pointers


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names_survive_as_windows_saves_them_and_with_what_looks_like_a_key(encoding):
    names = [':Zürich":', "東京"]
    text = json.dumps({"model": GAUSSIAN | {"names": names}}, ensure_ascii=False)
    assert parse(Request, text.encode(encoding)).model.names == names


def test_faults_are_few_short_and_free_of_control_characters():
    faults = refused({f"{i}\x1b[2J\x9b" + "x" * 10_000: 0 for i in range(500)}).faults
    assert len(faults) == MAX_FAULTS + 1
    assert faults[-1].code == "more_faults"
    assert all(len(fault.pointer + fault.message) < 500 and fault.message.isprintable() for fault in faults)


def test_a_body_of_nothing_but_brackets_is_refused_before_it_is_built():
    assert str(MAX_CONTAINERS) in refused(b"[" + b"[]," * MAX_CONTAINERS + b"0]").faults[0].message


def test_a_query_is_read_from_text_and_points_at_its_parameter():
    assert parse_query(JobQuery, [("limit", "7")]).limit == 7
    for query, code in (([("limit", "x")], "wrong_type"), ([("limit", "1"), ("limit", "2")], "duplicate_field")):
        with pytest.raises(ProblemError) as caught:
            parse_query(JobQuery, query)
        assert [(fault.pointer, fault.code) for fault in caught.value.faults] == [("/limit", code)]


WORDS = st.sampled_from(
    "type model book parts margins dof scale mean options linear sum t_copula gaussian delta_gamma a/b".split()  # noqa: SIM905
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.builds(dict, st.dictionaries(WORDS, inner, max_size=3), type=WORDS),
    max_leaves=12,
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(model=VALUES, book=VALUES)
def test_every_pointer_leads_into_the_document(model, book):
    document = {"model": model, "book": book, "seed": -1}
    for fault in refused(document).faults:
        steps = [step.replace("~1", "/") for step in fault.pointer.split("/")[1:]]
        node = document
        for step in steps[:-1] if fault.code == "missing_field" else steps:
            node = node[int(step) if isinstance(node, list) else step]
        assert fault.code != "missing_field" or steps[-1] not in node
