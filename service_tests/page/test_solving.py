"""Replies that come late, slowly or not at all."""

import pytest

from msrm.schemas.allocation.operation import EXAMPLES

ENDLESS = EXAMPLES["Default fund (t copula)"] | {"solver": {"rtol": 1e-9}}


@pytest.fixture
def screen(screen):
    """With a request that has no slower stage."""
    return screen.submit(EXAMPLES["Three desks"] | {"adequacy": False}).settled().tab("Result")


def stop_the_clock(screen):
    """So that a slow machine does not use up the page's patience."""
    screen.page.clock.install(time=0)
    screen.page.clock.pause_at(3600)


def total_of(http, request):
    return pytest.approx(http.post("/v1/allocations", json=request).json()["total"]["value"], abs=1e-4)


@pytest.mark.slow
def test_a_slider_keeps_one_request_in_flight_and_sends_the_newest_next(screen, http):
    stop_the_clock(screen)
    held = screen.hold("/v1/allocations")
    for weight in ("0.8", "0.6", "0.4"):
        screen.slider("Systemic weight").fill(weight)
    screen.slider("Risk tolerance").fill("0.1")
    screen.until(lambda: held)[0].continue_()
    screen.until(lambda: len(held) == 2)
    first, last = (route.request.post_data_json for route in held)
    assert (first["loss"]["alpha"], last["loss"]["alpha"], last["measure"]) == (0.8, 0.4, {"risk_tolerance": 0.1})
    assert screen.total == total_of(http, first)
    assert screen.page.is_disabled("#csv")
    held[1].continue_()
    assert screen.settled().total == total_of(http, last)
    assert len(held) == 2


@pytest.mark.slow
def test_advanced_is_offered_only_once_the_controls_above_it_have_come(screen):
    held, advanced = screen.hold("/v1/imports/positions"), screen.page.get_by_text("Advanced", exact=True)
    screen.page.goto(f"{screen.url}/?afresh")
    screen.until(lambda: held)
    assert advanced.is_hidden()
    held[0].continue_()
    assert screen.advanced().box("Resamples").is_visible()


@pytest.mark.slow
def test_the_capital_comes_first_and_the_slower_figures_once_the_slider_rests(visit):
    screen = visit().advanced().type("Resamples", 10).settled()
    stop_the_clock(screen)
    before, count = screen.total, len(screen.sent("/v1/allocations"))
    screen.slider("Confidence, %").press("ArrowLeft")
    screen.page.locator("main[data-state=completing]").wait_for()
    screen.page.clock.run_for(300)
    assert screen.total < before
    assert screen.text("#exceeded") == "…"
    assert [set(one.post_data_json) for one in screen.sent("/v1/allocations")[count:]] == [
        {"portfolio", "model", "loss", "measure"}
    ]
    assert screen.page.is_disabled("#csv")
    screen.page.clock.resume()
    assert screen.settled().text("#exceeded") == "2.0%"
    assert screen.csv()[0]["data_low"]


@pytest.mark.slow
def test_the_capital_stays_when_its_slower_figures_are_refused(visit):
    screen = visit().advanced().type("Resamples", 3).settled("failed")
    assert "at least 10" in screen.fault(screen.box("Resamples"))
    assert "slower figures" in screen.text("#problem")
    assert (screen.text("#exceeded"), screen.csv()[0]["data_low"]) == ("1.0%", "")


@pytest.mark.slow
def test_late_replies_about_another_book_are_never_shown(screen, http):
    stop_the_clock(screen)
    allocations, tails = screen.hold("/v1/allocations"), screen.hold("/v1/tail-risk")
    screen.choose("Compare with", "Beside CVaR 99%").slider("Systemic weight").fill("0.5")
    screen.until(lambda: allocations and tails)
    screen.choose("Book", "Heavy tails (NIG)").until(lambda: len(allocations) == 2)
    allocations[1].continue_()
    screen.until(lambda: len(tails) == 2)
    for route in (allocations[0], tails[0]):
        route.fulfill(json=http.post(route.request.url, json=route.request.post_data_json).json())
    assert screen.column("cvar") == []
    tails[1].continue_()
    screen.page.locator("#cvar").wait_for()
    assert screen.total == total_of(http, EXAMPLES["Heavy tails (NIG)"])
    assert tails[1].request.post_data_json["book"]["model"]["type"] == "nig"


@pytest.mark.slow
def test_long_work_becomes_a_job_that_can_be_cancelled(screen, http):
    screen.submit(ENDLESS)
    screen.page.get_by_role("progressbar", name="Solving").wait_for()
    job = screen.until(lambda: screen.sent("/v1/jobs"))[0].response().headers["location"]
    screen.page.get_by_text("as a job: sampling").wait_for()
    assert http.get(job).json()["status"] == "running"
    screen.click("Cancel").settled("cancelled")
    screen.until(lambda: http.get(job).status_code == 404)
    assert screen.page.get_by_role("progressbar").count() == 0


@pytest.mark.slow
def test_a_job_shows_its_progress_outlasts_a_lost_poll_and_gives_its_result(screen, http):
    stop_the_clock(screen)
    direct, polls = screen.hold("/v1/allocations"), screen.hold("/v1/jobs/*")

    def poll(count):
        screen.until(lambda: screen.page.clock.run_for(500) or len(polls) >= count)
        return polls[count - 1]

    screen.type("Systemic weight", 0.25).until(lambda: direct)
    job = http.get(poll(1).request.url).json()
    polls[0].fulfill(json=job | {"status": "running", "progress": {"stage": "refining", "fraction": 0.4}})
    screen.page.locator("progress[value='0.4']").wait_for()
    poll(2).abort()
    screen.until(lambda: http.get(polls[0].request.url).json()["status"] == "succeeded")
    poll(3).continue_()
    assert screen.settled().total == total_of(http, direct[0].request.post_data_json)
    assert poll(4).request.method == "DELETE"
    polls[3].continue_()


@pytest.mark.slow
def test_long_work_is_solved_directly_where_jobs_are_refused(screen):
    stop_the_clock(screen)
    direct, before = screen.hold("/v1/allocations"), screen.total
    screen.page.route("**/v1/jobs", lambda route: route.fulfill(status=503, body=""))
    screen.type("Systemic weight", 0).until(lambda: screen.page.clock.run_for(500) or len(direct) == 2)
    direct[1].continue_()
    assert screen.settled().total < before


@pytest.mark.slow
def test_a_lost_server_is_reported_and_a_busy_one_is_asked_again(screen):
    held = screen.hold("/v1/allocations")
    screen.type("Systemic weight", 0).until(lambda: held)[0].abort()
    assert "did not answer" in screen.settled("failed").text("#problem")
    screen.click("Solve again").until(lambda: len(held) == 2)
    held[1].fulfill(status=503, headers={"Retry-After": "0.05"}, body="")
    screen.until(lambda: len(held) == 3)
    held[2].continue_()
    assert screen.settled().text("#problem") == ""
