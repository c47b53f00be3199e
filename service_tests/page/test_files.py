"""From files to an allocation."""

import pytest

from service_tests.processes import EXAMPLES, SHARED

POSITIONS, PRICES = ((EXAMPLES / name).read_text() for name in ("positions.csv", "prices.csv"))
DATA, ROWS = "Prices or scenarios", "Use the rows as"
REAL = SHARED / "data" / "clearing-house"

DROP = """(target, [name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    return target.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def allocate(screen):
    screen.click("Use these files").page.locator("#answer").wait_for()
    return screen.settled().request


def read_columns(screen, title):
    return [row.split("\t") for row in screen.group(title).locator("tbody tr").all_inner_texts()]


@pytest.mark.slow
def test_positions_and_prices_are_dropped_and_become_a_history_or_a_fit(screen, http):
    screen.type("Floor", 1).tab("Your files")
    assert not screen.group("Positions").evaluate(DROP, ["book.csv", POSITIONS])
    screen.upload(DATA, "prices.csv", PRICES)
    assert "Say what" in screen.fault(screen.group(DATA).get_by_label("The numbers are"))
    assert screen.page.is_disabled("#use-files")
    assert screen.page.is_hidden("#no-history")
    screen.click("Prices, to be turned into returns")
    read = http.post("/v1/imports/scenarios?values=prices", content=PRICES).json()
    returns = {name: read["model"][name] for name in ("names", "values", "data")}
    assert allocate(screen) == {
        "portfolio": http.post("/v1/imports/positions", content=POSITIONS).json()["portfolio"],
        "model": returns | {"type": "history", "dates": read["dates"], "volatility": {"decay": 0.94}},
        "loss": {"type": "qpc", "alpha": 1},
        "measure": {"total": {"level": 0.99}},
        "solver": {"resamples": 100},
        "adequacy": True,
    }

    screen.type("Floor", 1000).tab("Your files").choose(ROWS, "Fit once: Variance gamma")
    again, fit = allocate(screen), {"model": read["model"], "family": "variance_gamma"}
    assert again["model"] == http.post("/v1/fits", json=fit).json()["model"]
    assert again["measure"]["lower"] == 1000


@pytest.mark.slow
def test_a_file_is_shown_column_by_column(screen):
    screen.tab("Your files").upload("Positions", "book.csv", "Desk,Ticker,Currency,Amount\nx,a,EUR,100\ny,b,EUR,50\n")
    assert screen.until(lambda: read_columns(screen, "Positions")) == [
        ["Column A", "Desk", "Member"],
        ["Column B", "Ticker", "Factor"],
        ["Column C", "Currency", "Currency, left out"],
        ["Column D", "Amount", "Amount"],
    ]


def test_a_refusal_offers_its_choices_as_buttons(screen, http):
    rows = "".join(f"{i % 7},{i % 5}\n" for i in range(400))
    text = f"a,b\n{rows}3,#N/A\n"
    choices = http.post("/v1/imports/scenarios?values=losses", content=text).json()["errors"][0]["choices"]
    screen.tab("Your files").say(DATA, "Losses").upload(DATA, "gaps.csv", text)
    missing = screen.page.locator("fieldset", has_text=DATA).locator("[name=missing]")
    assert "missing=drop" in screen.fault(missing)
    assert screen.page.locator(".refusal button").all_text_contents() == [choice["label"] for choice in choices]
    screen.click(next(choice["label"] for choice in choices if choice["options"] == {"missing": "drop"}))
    model = allocate(screen)["model"]
    assert (model["type"], len(model["data"]), missing.input_value()) == ("scenarios", 400, "drop")
    assert "gaps.csv: Missing cells" in screen.text("#warnings")

    screen.tab("Your files").upload(DATA, "other.csv", f"a,b\n{rows}")
    assert (missing.input_value(), screen.group(DATA).get_by_label("The numbers are").input_value()) == ("", "")


@pytest.mark.slow
def test_stress_scenarios_alone_size_a_fund_for_the_book_that_is_loaded(screen):
    screen.tab("Default fund").tab("Your files").upload(
        "Stress scenarios", "stress.csv", "rates,credit,equity\n1,1,1\n30,20,2\n"
    )
    screen.click("Losses").click("Use these files").page.locator("#driver").wait_for()
    assert "scenario 2 of 2" in screen.settled().text("#driver h3")
    assert screen.total == pytest.approx(30 + 20 - 2.326348 * (2 + 3), abs=1e-3)


@pytest.mark.slow
def test_gaps_in_a_factor_that_nobody_holds_cost_nothing(screen):
    screen.tab("Your files").say(DATA, "Prices, to be turned into returns")
    rows = "".join(f"{100 + i % 7},{90 + i % 5},{'' if i < 30 else 5}\n" for i in range(40))
    screen.upload(DATA, "prices.csv", f'a,"b, Inc.",new\n{rows}')
    screen.upload("Positions", "book.csv", 'Desk,Ticker,Shares\nx,a,100\ny,"b, Inc.",50\ny,new,0\n')
    screen.choose(ROWS, "Scenarios, as they are").type("Confidence, %", 90)
    model = allocate(screen)["model"]
    assert (model["names"], len(model["data"])) == (["a", "b, Inc."], 39)
    assert "Shares was taken as money" in screen.text("#warnings")


@pytest.mark.slow
def test_a_fit_is_refused_at_the_choice_of_model(screen):
    screen.tab("Your files").say(DATA, "Losses")
    screen.upload(DATA, "flat.csv", "a,b\n1,2\n1,2\n1,2\n").choose(ROWS, "Fit once: Gaussian").click("Use these files")
    assert "constant" in screen.fault(screen.page.locator("#family"))


@pytest.mark.slow
def test_a_covariance_matrix_is_a_model(screen):
    screen.tab("Your files").say(DATA, "A covariance matrix, with zero means")
    screen.upload(DATA, "matrix.csv", ",a,b\na,4e10,1e10\nb,1e10,9e10\n")
    assert allocate(screen)["model"]["covariance"] == [[4e10, 1e10], [1e10, 9e10]]
    screen.choose("Set by", "An acceptable expected loss").settled().click("Set the scale to 10,000")
    assert screen.settled().request["loss"]["scale"] == 1e4
    assert "correlations" not in screen.text("#warnings")
    screen.tab("Your files").upload(DATA, "matrix.csv", ",a,b\na,1,0.5\nb,0.5,1\n")
    allocate(screen)
    assert "Looks like correlations" in screen.text("#warnings")


@pytest.mark.slow
@pytest.mark.skipif(not REAL.exists(), reason="the clearing house's files are not beside the project")
def test_a_real_workbook_is_read_once_its_columns_are_named(screen):
    screen.tab("Your files").page.get_by_label("Positions file", exact=True).set_input_files(REAL / "positions.xlsx")
    assert "'Delta'" in screen.fault(screen.page.locator("[name=quantity]"))
    screen.group("Positions").locator("details").evaluate("options => (options.open = true)")
    screen.type("Member", "Member").type("Factor", "CC").type("Quantity", "Delta")
    assert screen.text(".found").startswith("74 members")
