"""The backtest view."""

import numpy as np
import pytest

from msrm.schemas.operations import OPERATIONS
from service_tests.page.browser import number

STORM = "Two desks through a storm"


@pytest.mark.slow
def test_the_example_files_pass_with_the_filter_and_fail_without(visit, http):
    screen = visit().tab("Backtest")
    screen.page.get_by_label("Test the capital too").uncheck()
    assert (screen.settled().text("#held"), screen.text("#zone")) == ("Passes", "Yellow")
    assert "alone fails nothing" in screen.text("#figures")
    screen.page.get_by_label("Filter to today's volatility").uncheck()
    assert (screen.settled().text("#held"), screen.text("#zone")) == ("Too many breaches", "Red")

    reply = http.post("/v1/backtests", json=screen.asked("backtest")).json()
    series = reply["series"]
    assert screen.text("#verdict") == reply["verdict"]
    assert screen.text("#shortfall") == ("Too low" if reply["net"]["shortfall"]["too_low"] else "Passes")
    places = "dots => dots.map(dot => ['cx', 'cy'].map(name => parseFloat(dot.getAttribute(name))))"
    x, y = np.transpose(screen.page.locator(".time-chart .breach").evaluate_all(places))
    days = np.flatnonzero(series["breached"])
    assert x == pytest.approx(100 * (days + 0.5) / reply["days"])
    levels = dict(
        screen.page.locator(".level").evaluate_all(
            "all => all.map(one => [one.textContent, one.y.baseVal[0].valueInSpecifiedUnits])"
        )
    )
    assert y == pytest.approx(
        levels["0"] + (levels["2M"] - levels["0"]) * np.take(series["loss"], days) / 2e6, abs=1e-3
    )
    screen.slider("Day").fill(str(days[0]))
    assert screen.text(".reading").startswith(series["dates"][days[0]])
    assert screen.text(".reading").endswith("A breach.")


@pytest.mark.slow
def test_each_members_capital_is_drawn_over_time_beside_its_record(screen, http):
    screen.example(STORM).page.get_by_label("Test the capital too").check()
    screen.type("Confidence, %", 90).settled()
    reply = http.post("/v1/backtests", json=screen.asked("backtest")).json()
    assert reply["diagnostics"]["level"] == 0.9
    order = [[member["name"] for member in reply["members"]].index(name) for name in screen.names("#records")]
    assert list(map(number, screen.column("held", "#records"))) == [
        reply["allocation"]["members"][index]["breaches"] for index in order
    ]
    capital = np.array(reply["series"]["allocations"])
    for index, line in zip(order, screen.page.locator("#records tbody path.capital").all(), strict=True):
        heights = [-float(point.split()[1]) for point in line.get_attribute("d")[1:].split("L")]
        assert np.corrcoef(heights, capital[:, index])[0, 1] > 0.9999
    assert [float(day["total"]) for day in screen.csv()] == reply["series"]["total"]


@pytest.mark.slow
def test_rival_splits_and_the_cost_of_a_floor_and_a_stressed_period_are_those_of_the_service(visit, http):
    rows = np.random.default_rng(1).normal(size=(70, 2)) * np.repeat([3, 1], [15, 55])[:, None]
    dates = np.arange("2024-01-01", 70, dtype="datetime64[D]").astype(str).tolist()
    model = {"type": "history", "data": rows.tolist(), "dates": dates, "window": 40, "volatility": {}}
    allocation = {"loss": {"type": "qpc", "alpha": 1}, "measure": {"total": {"level": 0.9, "of": "gross"}}}
    screen = visit(example="allocation/three_desks", viewport={"width": 320, "height": 640}).settled()
    screen.submit({"model": model, "level": 0.9, "allocation": allocation}).settled().tab("Result")
    screen.page.get_by_label("Compare other splits").check()
    screen.type("Stressed until", dates[14]).type("Volatility floor", 1).settled()
    floor, stressed = {"volatility": {"floor": 1}}, {"stressed": {"start": dates[0], "end": dates[14]}}
    asked = {"level": 0.9, "allocation": allocation | {"compare": True}}
    replies = [
        http.post("/v1/backtests", json=asked | {"model": model | extra}).json()
        for extra in ({}, floor, stressed, floor | stressed)
    ]
    means = np.array([reply["allocation"]["total"]["mean_capital"] for reply in replies])
    _, shown, costs, *_ = zip(*screen.rows("#buffers"), strict=True)
    assert list(map(number, shown)) == pytest.approx(means, rel=5e-3)
    assert [number(cost[:-1]) for cost in costs[1:]] == pytest.approx(100 * (means[1:] / means[0] - 1), abs=0.06)
    splits = replies[-1]["allocation"]["splits"]
    assert [number(row[2]) for row in screen.rows("#splits")] == pytest.approx(
        [split["rms_uncovered"] for split in splits], rel=5e-3
    )
    against_gross = screen.page.locator(".time-chart").last.locator(".breach")
    assert against_gross.count() == sum(replies[-1]["series"]["total_breached"])
    assert screen.width <= 320
    screen.type("Stressed until", "").type("Volatility floor", "").settled()
    assert (screen.asked("backtest")["model"], screen.page.locator("#buffers").count()) == (model, 0)


def test_too_few_breaches_are_not_shown_as_a_failure(screen):
    calming = np.random.default_rng(0).normal(size=(240, 2)) * np.geomspace(1e4, 1, 240)[:, None]
    screen.submit({"model": {"type": "history", "data": calming.tolist(), "window": 60}, "level": 0.9}).settled()
    assert (screen.text("#held"), screen.page.get_attribute("#held", "class")) == ("Too cautious", None)
    assert "is too cautious" in screen.text("#verdict")


def test_a_matched_book_is_judged_by_its_members_and_not_by_its_sum(screen):
    request = OPERATIONS["backtest"].examples[STORM] | {"portfolio": {"positions": [[1, 2], [-1, -2]]}}
    assert screen.submit(request | {"allocation": None}).settled().text("#held").endswith(" of 2")
    assert screen.page.locator("#verdict, .time-chart").count() == 0


@pytest.mark.slow
def test_a_model_without_a_past_is_not_sent_and_scenarios_can_become_one(screen):
    assert "needs a history" in screen.tab("Backtest").settled("unasked").text("#no-result")
    rows = np.random.default_rng(0).normal(size=(60, 2)).tolist()
    screen.tab("Capital").submit({"model": {"type": "scenarios", "data": rows}, "loss": {"type": "qpc", "alpha": 1}})
    assert screen.tab("Backtest").asked("backtest") is None
    assert (
        screen.click("Take its rows as a history, oldest first").settled().text("#breaches").endswith("in 30 periods")
    )


@pytest.mark.slow
def test_a_pasted_request_opens_its_own_view_and_is_refused_at_its_field(screen):
    request = OPERATIONS["backtest"].examples[STORM] | {"allocation": {"loss": {"type": "qpc", "alpha": 2}}}
    assert "at most 1" in screen.submit(request).settled("failed").fault(screen.box("Systemic weight"))
    assert screen.asked("backtest") == request
