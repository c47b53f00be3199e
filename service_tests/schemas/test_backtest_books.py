"""Backtests of portfolios by date, and of books that must be revalued."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import msrm
from msrm.report.workbook import WorkbookRequest, requested_workbook
from msrm.risk.books.holdings import Holdings
from service_tests import holdings
from service_tests.histories import business_days, filtered_by_hand, returns
from service_tests.tables.files import codes

DATA, DATES, FACTORS = returns(130, "clustered"), business_days(130), list("xyz")
FAMILIES = ["empirical", "gaussian", "nig", "variance_gamma", "student_t"]
SIZED = {"loss": {"type": "qpc", "alpha": 1}, "measure": {"total": {"level": 0.9}}}
# By first row. B leaves and comes back in another spelling, D joins, and the order changes.
MEMBERS = {105: ["A", "B", "C"], 110: ["C", "A"], 111: ["D", "C", "A"], 120: ["b", "A", "D", "C"]}


def dated(members=MEMBERS, seed=0):
    rng = np.random.default_rng(seed)
    return [
        {"from": DATES[row], "portfolio": {"names": names, "positions": 1e6 * rng.normal(0.5, 1, (len(names), 3))}}
        for row, names in members.items()
    ]


def history(rows=130, data=DATA, **fields):
    named = {"type": "history", "values": "gains", "names": FACTORS, "window": 100, "volatility": {}}
    return named | {"data": data[:rows], "dates": DATES[:rows], **fields}


def held_on(row, portfolios):
    return [each for each in portfolios if each["from"] <= DATES[row]][-1]["portfolio"]


def test_each_day_uses_the_last_portfolio_and_members_are_tested_on_their_own_days():
    portfolios = dated()
    reply = msrm.backtest(portfolios=portfolios, model=history(), level=0.8)
    days, breaches, var = dict.fromkeys("ABCD", 0), dict.fromkeys("ABCD", 0), []
    for row in range(105, 130):
        held = held_on(row, portfolios)
        past = -filtered_by_hand(DATA[row - 100 : row]) @ held["positions"].T
        var.append(np.sort(past.sum(axis=1))[-21])
        for name, loss, own in zip(held["names"], -held["positions"] @ DATA[row], np.sort(past, 0)[-21], strict=True):
            days[name.upper()] += 1
            breaches[name.upper()] += loss > own
    assert (reply.series.dates, reply.series.var) == (DATES[105:], pytest.approx(var))
    assert {each.name: (each.days, each.breaches) for each in reply.members} == {
        n: (days[n], breaches[n]) for n in days
    }
    assert [each.expected for each in reply.members] == pytest.approx([0.2 * count for count in days.values()])
    assert reply.diagnostics.portfolios == 4


@pytest.mark.parametrize("family", ["empirical", "gaussian"])
def test_a_day_allocates_to_its_own_members_with_their_own_bounds(family):
    portfolios, lower = dated(), dict(zip("ABCD", [0, 3e3, 0, 2.5e4], strict=True))
    asked = SIZED | {"measure": {"total": 6e4, "lower": list(lower.values())}}
    reply = msrm.backtest(portfolios=portfolios, model=history(family=family), level=0.9, allocation=asked)
    for row in (109, 110, 115, 129):
        held = held_on(row, portfolios)
        measure = {"total": 6e4, "lower": [lower[name.upper()] for name in held["names"]]}
        alone = msrm.allocate(SIZED, measure=measure, portfolio=held, model=history(row, family=family))
        capital = {each.name.upper(): each.value for each in alone.allocations}
        assert reply.series.allocations[row - 105] == pytest.approx([capital.get(n, 0) for n in "ABCD"], abs=100)
    joiner = reply.allocation.members[3]
    assert (joiner.largest_rises[0].amount < 2.5e4, joiner.mean_capital >= 2.5e4) == (True, True)
    assert joiner.peak_to_trough == pytest.approx(
        np.ptp(own := np.array(reply.series.allocations)[6:, 3]) / own.min() + 1
    )


@pytest.mark.parametrize("family", ["empirical", "gaussian"])
def test_between_fits_a_new_book_meets_the_forecast_that_stands(family):
    portfolios = dated({100: ["A", "B"], 103: ["A", "B"]})
    portfolios[0]["portfolio"]["positions"][:, 2] = 0
    reply = msrm.backtest(portfolios=portfolios, model=history(106, family=family), level=0.9, refit_every=5)
    for day, (place, known) in {2: (0, 100), 3: (1, 100), 5: (1, 105)}.items():
        book = {"type": "linear", "portfolio": portfolios[place]["portfolio"], "model": history(known, family=family)}
        assert reply.series.var[day] == pytest.approx(msrm.tail_risk(book=book, level=0.9).var.value)


@pytest.mark.parametrize("horizon", [1, 2])
@pytest.mark.parametrize("family", FAMILIES)
def test_no_day_sees_a_later_row_or_a_later_portfolio(family, horizon):
    def run(data, portfolios):
        stressed = {"start": DATES[90], "end": DATES[129]}
        fields = {"volatility": {"floor": 1, "floor_window": 130}, "stressed": stressed, "horizon": horizon}
        model = history(116, data, family=family, **fields)
        return msrm.backtest(portfolios=portfolios, model=model, level=0.9, allocation=SIZED).series

    first, changed = dated({106: ["A", "B"], 108: ["B", "A"], 112: ["A", "B"]}), DATA.copy()
    changed[110:] *= -3
    before = run(DATA, first)
    for row, after in ((110 + horizon, run(changed, first)), (112, run(DATA, first[:2] + dated({112: ["N", "A"]}, 1)))):
        day = before.rows.index(row)
        for name in ("var", "cvar", "total"):
            assert getattr(after, name)[:day] == getattr(before, name)[:day]
            assert getattr(after, name)[day] != getattr(before, name)[day]
        assert [each[:2] for each in after.allocations[:day]] == before.allocations[:day]


@pytest.mark.parametrize(("empty", "tested"), [([1], 5), ([0, 1], 0)])
def test_days_on_which_nothing_is_held_test_nothing(empty, tested):
    portfolios = dated({100: ["A", "B"], 105: ["A", "B"]})
    for place in empty:
        portfolios[place]["portfolio"]["positions"] *= 0
    asked = SIZED | {"measure": {"total": {"level": 0.9, "of": "gross"}}, "compare": True}
    reply = msrm.backtest(portfolios=portfolios, model=history(112), level=0.9, allocation=asked)
    assert [each.days for each in (reply.net, *reply.members, reply.allocation.total)] == [tested] * 4
    assert (reply.days, reply.failures, "nothing is tested" in reply.verdict) == (12, [], not tested)


def test_a_portfolio_that_no_day_uses_changes_nothing():
    (used,), unused = dated({99: ["A", "B"]}), {"names": ["Z"], "positions": [[1.0]]}
    portfolios = [{"from": "1999-01-01", "portfolio": unused}, used, {"from": "2099-01-01", "portfolio": unused}]
    one = msrm.backtest(portfolio=used["portfolio"], model=history(), level=0.9)
    many = msrm.backtest(portfolios=portfolios, model=history(), level=0.9)
    assert (many.series, many.members, many.net) == (one.series, one.members, one.net)


def test_portfolios_may_be_frames():
    portfolios = dated({105: ["A", "B"], 110: ["C", "A"]})
    frames = {
        pd.Timestamp(each["from"]): pd.DataFrame(each["portfolio"]["positions"], each["portfolio"]["names"], FACTORS)
        for each in portfolios
    }

    def run(given, lower):
        asked = SIZED | {"measure": {"total": 6e4, "lower": lower}}
        return msrm.backtest(portfolios=given, model=history(112), level=0.9, allocation=asked).series

    expected, lower = run(portfolios, [1e3, 4e4, 5e4]), pd.Series({"C": 5e4, "A": 1e3, "B": 4e4})
    listed = [{"from": date, "portfolio": frame[::-1].T[::-1].T[::-1]} for date, frame in frames.items()]
    for given in (frames, pd.concat(frames), listed):
        np.testing.assert_allclose(run(given, lower).allocations, expected.allocations)


def test_an_import_of_snapshots_is_taken_as_it_is():
    lines = [
        f"{DATES[row]},{name},{factor},{row * int(size)}" for row in (105, 110) for name, factor, size in ("Ax1", "By2")
    ]
    read = msrm.import_positions("\n".join(["Date,Member,Factor,Amount", *lines]).encode(), dated="snapshots")
    reply = msrm.backtest(portfolios=read.portfolios, model=history(), level=0.9)
    sizes = [each.portfolio.positions for each in read.portfolios]
    assert reply.series.loss[4:6] == pytest.approx([-np.sum(sizes[k] @ DATA[109 + k, :2]) for k in (0, 1)])


def test_the_workbook_has_the_splits_and_the_portfolios():
    portfolios = [
        each | {"portfolio": each["portfolio"] | {"positions": each["portfolio"]["positions"].tolist()}}
        for each in dated()
    ]
    asked = {"portfolios": portfolios, "model": history(data=DATA.tolist()), "level": 0.9}
    asked["allocation"] = SIZED | {"compare": True}
    reply = msrm.backtest(asked)
    document = WorkbookRequest.model_validate({"kind": "backtest", "request": asked, "reply": reply.model_dump()})
    sheets = openpyxl.load_workbook(io.BytesIO(requested_workbook(document)))
    cells = {
        name: {cell for row in sheets[name].values for cell in row} for name in ("Splits", "Portfolios", "Capital")
    }
    assert ("pro rata to VaR" in cells["Splits"], DATES[111] in cells["Portfolios"]) == (True, True)
    assert "Peak to trough" in cells["Capital"]


UNNAMED = {"positions": np.ones((2, 3))}


@pytest.mark.parametrize(
    ("fields", "pointer", "code"),
    [
        ({"portfolio": UNNAMED}, "/portfolios", "conflicting_fields"),
        ({"portfolios": []}, "/portfolios", "too_small"),
        ({"portfolios": dated()[::-1]}, "/portfolios/1/from", "dates_out_of_order"),
        ({"portfolios": dated()[:1] * 2}, "/portfolios/1/from", "dates_out_of_order"),
        ({"portfolios": [{"portfolio": UNNAMED}]}, "/portfolios/0/from", "missing_field"),
        ({"portfolios": [{"from": "2099-01-01", "portfolio": UNNAMED}]}, "/portfolios/0/from", "empty_period"),
        (
            {"portfolios": [*dated(), {"from": DATES[125], "portfolio": UNNAMED}]},
            "/portfolios/4/portfolio/names",
            "missing_field",
        ),
        ({"model": history(dates=None)}, "/model/dates", "missing_field"),
        ({"model": history(dates=[f"day {row}" for row in range(130)])}, "/model/dates", "missing_field"),
        ({"model": history(values=None)}, "/model/values", "sign_not_stated"),
        ({"model": history(data=DATA[:, :2], names=None)}, "/portfolios/0/portfolio/positions/0", "size_mismatch"),
        ({"allocation": SIZED | {"measure": {"lower": [0, 0, 0]}}}, "/allocation/measure/lower", "size_mismatch"),
    ],
)
def test_refusals(fields, pointer, code):
    with pytest.raises(msrm.ProblemError) as caught:
        msrm.backtest({"portfolios": dated(), "model": history(), "level": 0.9} | fields)
    assert (caught.value.faults[0].pointer, caught.value.faults[0].code) == (pointer, code)


def options_history(rows, **fields):
    return holdings.model("history", data=holdings.moves(0)[:rows], dates=business_days(rows), window=200, **fields)


def test_holdings_by_date_are_revalued_on_each_days_window():
    books = {200: holdings.portfolio(0), 202: holdings.portfolio(1, members="DEA")}
    portfolios = [{"from": business_days(204)[row], "portfolio": book} for row, book in books.items()]
    reply, moves = msrm.backtest(portfolios=portfolios, model=options_history(204), level=0.95), holdings.moves(0)
    assert [(each.name, each.days) for each in reply.members] == list(zip("ABCDE", (4, 2, 2, 4, 2), strict=True))
    for row, book in ((201, books[200]), (203, books[202])):
        past = holdings.losses(book, filtered_by_hand(moves[row - 200 : row])).sum(axis=1)
        assert reply.series.var[row - 200] == pytest.approx(np.sort(past)[-11])
        assert reply.series.loss[row - 200] == pytest.approx(holdings.losses(book, moves[[row]]).sum())


@pytest.mark.parametrize("family", ["gaussian", "student_t"])
def test_options_under_a_fit_are_drawn_once_a_day_and_agree_with_the_days_own_requests(family, monkeypatch):
    held, revalued, losses = holdings.portfolio(0), [], Holdings.losses
    asked = {"loss": holdings.QPC, "measure": holdings.GROSS}
    with monkeypatch.context() as patched:
        patched.setattr(Holdings, "losses", lambda book, rows: revalued.append(len(rows)) or losses(book, rows))
        model = options_history(203, family=family)
        reply = msrm.backtest(portfolio=held, model=model, level=0.99, allocation=asked | {"compare": True})
    assert revalued[-6:] == [2**15, 1] * 3
    alone = {"portfolio": held, "model": options_history(202, family=family)}
    tail = msrm.tail_risk(book={"type": "linear", **alone}, level=0.99, solver={"rtol": 5e-3})
    assert (reply.series.var[-1], reply.series.cvar[-1]) == pytest.approx((tail.var.value, tail.cvar.value), rel=0.04)
    capital = [each.value for each in msrm.allocate(alone | asked).allocations]
    assert reply.series.allocations[-1] == pytest.approx(capital, abs=0.015 * sum(capital))


def test_draws_hide_neither_an_infinite_expectation_nor_a_thin_tail():
    request = {"portfolio": holdings.portfolio(0), "model": options_history(201, family="student_t"), "level": 0.99999}
    assert "few_tail_draws" in codes(msrm.backtest(request))
    with pytest.raises(msrm.ProblemError) as caught:
        msrm.backtest(request, allocation={"loss": {"type": "exponential", "alpha": 0, "beta": 1, "scale": 1e5}})
    assert caught.value.faults[0].code == "infinite_expectation"


def test_more_revaluation_than_the_limit_is_refused_at_once():
    put = holdings.option("put", "put", "Index", 3900, 60, 0.2, exercise="american")
    held = holdings.portfolio(0, [put | {"name": f"put {n}"} for n in range(200)])
    with pytest.raises(msrm.ProblemError, match="refit_every"):
        msrm.backtest(portfolio=held, model=options_history(400, family="gaussian"), level=0.999)
