"""Every kind has one description, which each renderer takes, and every way in."""

import csv
import io
import json

import pytest

import msrm
from msrm.cli import _parser
from msrm.client.calls import Calls
from msrm.report.csv_file import as_csv
from msrm.report.text import as_text
from msrm.report.workbook import workbook
from msrm.schemas.common.base import Estimate
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire.parsing import validate
from msrm.workers.tasks import solved
from service_tests.report.test_workbook import sheets

# Programs read these.
RELEASED_CSV = {
    "allocation": "member allocation low high share at_bound",
    "default_fund": "member contribution low high share at_floor margin by_margin by_stress_loss",
    "tail_risk": "position contribution low high",
    "backtest": "row loss var cvar breached total long spread",
}


def shown(kind):
    operation = OPERATIONS[kind]
    example = next(iter(operation.examples.values()))
    request, reply = validate(operation.request, example), solved(json.dumps(example).encode(), kind)
    return operation.display(request, reply), request, reply


@pytest.mark.parametrize("kind", OPERATIONS)
def test_the_terminal_and_the_workbook_have_every_row(kind):
    display, request, reply = shown(kind)
    text, book = as_text(display), sheets(workbook(display, request, reply, None, []))
    assert display.tables
    for table in display.tables:
        names = table.columns[0].values
        assert not table.in_terminal or all(str(name) in text for name in names)
        if table.sheet:
            headings, *rows = book[table.sheet][2:]
            assert sorted(row[0] for row in rows) == sorted(names)
            second = table.columns[1]
            values = [each.value if isinstance(each, Estimate) else each for each in second.values]
            assert sorted(row[headings.index(second.heading)] for row in rows) == pytest.approx(sorted(values))


@pytest.mark.parametrize("kind", RELEASED_CSV)
def test_the_csv_keeps_its_columns(kind):
    assert next(csv.reader(io.StringIO(as_csv(shown(kind)[0])))) == RELEASED_CSV[kind].split()


def test_every_kind_has_a_command():
    (commands,) = (action.choices for action in _parser()._actions if isinstance(action.choices, dict))
    assert {parser.get_default("kind") for parser in commands.values()} - {None} == set(OPERATIONS)


def test_every_kind_has_a_public_call_and_reply():
    class Echo(Calls):
        _read = None

        def _solve(self, kind, body):
            return kind

    calls = [name for name in vars(Calls) if not name.startswith(("_", "import_", "join_"))]
    assert sorted(getattr(Echo(), name)({}) for name in calls) == sorted(OPERATIONS)
    assert {*calls, *(each.reply.__name__ for each in OPERATIONS.values())} <= set(msrm.__all__)
