"""Holdings: from their files to their values, and the rows that are refused."""

import pytest

from service_tests.page.browser import number
from service_tests.processes import EXAMPLES

HOLDINGS, PRICES, VOLATILITY, TRADES = (
    (EXAMPLES / f"{name}.csv").read_text() for name in ("holdings", "prices", "volatility", "trades")
)
DATA, MARKUP = "Prices or scenarios", "<img src=x>"


def bring(screen, holdings):
    screen.tab("Your files").upload("Holdings", "book.csv", holdings)
    screen.upload(DATA, "prices.csv", PRICES).upload(DATA, "volatility.csv", VOLATILITY)
    return screen.say("prices.csv", "Prices, to be turned into returns")


def valued(screen):
    screen.tab("Holdings").page.locator("#holdings-count", has_text="worth").wait_for()
    return screen.rows("#held-rows")


def put(member, expiry="2026-03-20", volatility="20%", strike=4500):
    return f"{member},Equity US,Put,{strike},{expiry},-1,100,{volatility},Equity vol\n"


@pytest.mark.slow
def test_files_make_the_example_and_each_members_holdings_add_up_to_its_value(visit, http):
    screen = visit(example="holdings").settled()
    example = screen.request
    bring(screen, HOLDINGS).upload("Trades to try", "trades.csv", TRADES).use_files().settled()
    assert screen.request["portfolio"] == example["portfolio"]
    assert screen.text("#since").count("Alder \N{MINUS SIGN}") == 1
    rows = valued(screen)
    for member in http.post("/v1/valuations", json={"portfolio": example["portfolio"]}).json()["members"]:
        own = [number(row[-1]) for row in rows if row[0] == member["name"]]
        assert sum(own) == pytest.approx(member["value"], abs=len(own))
        count = screen.choose("Whose holdings", member["name"]).text("#holdings-count")
        assert number(count.partition("worth ")[2]) == pytest.approx(member["value"], abs=1)


@pytest.mark.slow
def test_a_member_takes_its_holdings_and_trades_along_when_it_is_renamed_or_removed(visit):
    screen = visit(example="allocation/a_seller_of_puts").advanced().type("Resamples", 0).settled()
    total = screen.trade("Alder", "Equity EU", 1).settled().total
    assert screen.tab("Members").type("Name of member 1", MARKUP).settled().total == total
    assert screen.request["what_if"][0]["trades"][0]["member"] == valued(screen)[0][0] == MARKUP
    assert screen.page.locator("img[src=x]").count() == 0
    assert screen.tab("Members").click(f"Remove {MARKUP}").settled().total < total
    assert sorted(screen.names()) == sorted({row[0] for row in valued(screen)}) == ["Birch", "Cedar", "Elm"]
    screen.example("Three desks")
    assert (screen.page.is_hidden("#holdings-tab"), screen.page.is_visible("#answer")) == (True, True)


@pytest.mark.slow
def test_refused_rows_are_named_and_can_be_left_out_with_a_warning_that_stays(screen):
    lines = HOLDINGS.count("\n")
    bring(screen, HOLDINGS + put("Elm", expiry="soon") + put("Elm", strike="high"))
    screen.page.get_by_text("2 faults to mend").wait_for()
    screen.upload("Holdings", "book.csv", HOLDINGS + "Elm,St. Ives,Share,,,5,,,\n").use_files().settled("failed")
    assert "from 'St. Ives', which has no level. Bring its prices" in screen.text("#problem")
    screen.tab("Your files")
    screen.upload("Holdings", "book.csv", HOLDINGS + put("Elm", expiry="2020-01-17")).use_files().settled("failed")
    screen.click(f"book.csv, row {lines + 1}")
    first, second, *_ = screen.rows("#held-rows")
    assert (f"book.csv, row {lines + 1}" in first[1], "book.csv" in second[1]) == (True, False)
    screen.click("Leave them out").type("Resamples", 0).settled()
    assert len(valued(screen)) == lines - 1
    assert "No figure here covers the risk of 1 holding in Equity US 2020-01-17 4500 put" in screen.text("#warnings")


@pytest.mark.slow
def test_a_currency_is_chosen_from_a_refusal_and_a_missing_rate_is_named(screen):
    bring(screen, "Member,Underlying,Quantity,Currency\na,Equity US,10,USD\nb,Equity EU,20,EUR\n")
    screen.page.locator(".refusal button", has_text="USD").click()
    assert "EURUSD" in screen.click("Use these files").fault(screen.page.locator("#family"))
    days = [line.partition(",")[0] for line in PRICES.splitlines()[1:]]
    screen.upload(DATA, "rates.csv", "Date,USDEUR\n" + "".join(f"{day},0.8\n" for day in days))
    screen.say("rates.csv", "Prices, to be turned into returns").use_files()
    euros = float(PRICES.splitlines()[-1].split(",")[PRICES.partition("\n")[0].split(",").index("Equity EU")])
    assert number(valued(screen)[1][-1]) == pytest.approx(20 * euros / 0.8, abs=1)


@pytest.mark.slow
def test_twenty_thousand_rows_are_searched_and_paged_by_keyboard_on_a_phone(visit):
    screen = visit(example="allocation/three_desks", viewport={"width": 320, "height": 640}).settled()
    rows = "".join(put(f"M{row % 40:02}", strike=4000 + row // 40) for row in range(20_000))
    page = bring(screen, HOLDINGS.partition("\n")[0] + "\n" + rows).page
    # The list does not wait for the capital.
    screen.hold("/v1/allocations")
    page.locator("#use-files:enabled").wait_for()
    assert screen.width <= 320
    assert len(valued(screen.use_files())) == 25
    screen.reach(page.get_by_role("searchbox"))
    page.keyboard.type("put 4321")
    assert screen.text("#holdings-count").startswith("40 of 20,000 holdings")
    screen.reach(page.get_by_role("button", name="Next rows of holdings"))
    page.keyboard.press("Enter")
    assert [row[0] for row in screen.rows("#held-rows")] == [f"M{row}" for row in range(25, 40)]
    assert screen.width <= 320
