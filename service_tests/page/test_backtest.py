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
    screen.page.get_by_label("Filter to today's volatility").uncheck()
    assert (screen.settled().text("#held"), screen.text("#zone")) == ("Too many breaches", "Red")

    reply = http.post("/v1/backtests", json=screen.asked("backtest")).json()
    series = reply["series"]
    assert screen.text("#verdict") == reply["verdict"]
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
    assert screen.text("#reading").startswith(series["dates"][days[0]])
    assert screen.text("#reading").endswith("A breach.")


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
