"""From files to an allocation."""

import gzip
import io
import zipfile

import numpy as np
import pytest

from service_tests.processes import EXAMPLES, SHARED

POSITIONS, PRICES = ((EXAMPLES / name).read_text() for name in ("positions.csv", "prices.csv"))
DATA, ROWS = "Prices or scenarios", "Use the rows as"
AS_PRICES = "Prices, to be turned into returns"
REAL = SHARED / "data" / "clearing-house"

DROP = """(target, [name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    return target.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def allocate(screen):
    return screen.use_files().settled().request


def read_columns(screen, title):
    return [row.split("\t") for row in screen.group(title).locator("tbody tr:visible").all_inner_texts()]


@pytest.mark.slow
def test_positions_and_prices_are_dropped_and_become_a_history_or_a_fit(screen, http):
    screen.type("Floor", 1).tab("Your files")
    assert not screen.group("Positions").evaluate(DROP, ["book.csv", POSITIONS])
    screen.upload(DATA, "prices.csv", PRICES)
    assert "Say what" in screen.fault(screen.group(DATA).get_by_label("The numbers are"))
    assert screen.page.is_disabled("#use-files")
    assert screen.page.is_hidden("#no-history")
    screen.click(AS_PRICES)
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

    screen.type("Horizon, days", 2).type("Stressed until", read["dates"][40]).type("Volatility floor", 1)
    chosen = screen.settled().request["model"]
    screen.tab("Your files").upload(DATA, "prices.csv", PRICES.rstrip().rpartition("\n")[0])
    assert allocate(screen)["model"] == chosen | {"dates": read["dates"][:-1], "data": returns["data"][:-1]}

    screen.type("Floor", 1000).tab("Your files").upload(DATA, "prices.csv", PRICES).choose(
        ROWS, "Fit once: Variance gamma"
    )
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


@pytest.mark.slow
def test_several_files_in_any_format_make_the_request_that_one_of_each_would(visit):
    arrow, parquet = pytest.importorskip("pyarrow.csv"), pytest.importorskip("pyarrow.parquet")
    screen = visit().advanced().type("Resamples", 0).settled()
    whole, (top, *members) = screen.request, POSITIONS.splitlines()
    rows = [line.split(",") for line in PRICES.splitlines()]
    left, right = ("\n".join(",".join([row[0], *row[part]]) for row in rows) for part in (slice(1, 4), slice(4, None)))
    table, archive = io.BytesIO(), io.BytesIO()
    parquet.write_table(arrow.read_csv(io.BytesIO(left.encode())), table)
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("last.csv", "\n".join([top, *members[3:]]))
    screen.tab("Your files").upload("Positions", "first.csv", "\n".join([top, *members[:3]]))
    screen.upload("Positions", "last.zip", archive.getvalue()).upload("Positions", "wrong.csv", POSITIONS)
    screen.upload(DATA, "left.parquet", table.getvalue()).upload(DATA, "right.csv.gz", gzip.compress(right.encode()))
    request = allocate(screen.say("left.parquet", AS_PRICES).click("Remove wrong.csv"))
    assert screen.text("#example option:checked") == "left.parquet, right.csv.gz and 2 more"
    assert (request["portfolio"], request["model"]["dates"]) == (whole["portfolio"], whole["model"]["dates"])
    assert np.array(request["model"]["data"]) == pytest.approx(np.array(whole["model"]["data"]))


@pytest.mark.slow
def test_a_backtest_follows_a_file_of_books_by_date(screen):
    days = [line.partition(",")[0] for line in PRICES.splitlines()[-40::20]]
    books = f"Date,Member,Factor,Amount\n{days[0]},a,Oil,100\n{days[1]},a,Gold,200\n{days[1]},b,Oil,50\n"
    screen.tab("Your files").upload("Positions", "books.csv", books).upload(DATA, "prices.csv", PRICES).click(AS_PRICES)
    screen.group("books.csv").locator("[name=dated]").select_option("snapshots", force=True)
    assert screen.use_files().tab("Backtest").settled().text("#books") == "2"
    assert "portfolio" not in screen.asked("backtest")
    assert screen.tab("Capital").type("Resamples", 0).settled().names() == ["a", "b"]


def test_a_refusal_offers_its_choices_as_buttons(screen, http):
    rows = "".join(f"{i % 7},{i % 5}\n" for i in range(400))
    text = f"a,b\n{rows}3,#N/A\n"
    choices = http.post("/v1/imports/scenarios?values=losses", content=text).json()["errors"][0]["choices"]
    screen.tab("Your files").upload(DATA, "gaps.csv", text).say("gaps.csv", "Losses")
    missing = screen.page.locator("fieldset", has_text=DATA).locator("[name=missing]")
    assert "missing=drop" in screen.fault(missing)
    assert screen.page.locator(".refusal button").all_text_contents() == [choice["label"] for choice in choices]
    screen.click(next(choice["label"] for choice in choices if choice["options"] == {"missing": "drop"}))
    model = allocate(screen)["model"]
    assert (model["type"], len(model["data"]), missing.input_value()) == ("scenarios", 400, "drop")
    assert "gaps.csv: Missing cells" in screen.text("#warnings")

    screen.tab("Your files").upload(DATA, "other.csv", f"a,b\n{rows}")
    other = screen.group("other.csv")
    assert (other.locator("[name=missing]").input_value(), other.get_by_label("The numbers are").input_value()) == (
        "",
        "",
    )


@pytest.mark.slow
def test_stress_scenarios_alone_size_a_fund_for_the_book_that_is_loaded(screen):
    screen.tab("Default fund").tab("Your files").upload(
        "Stress scenarios", "stress.csv", "Scenario,rates,credit,equity\nCalm,1,1,1\n<b>Lehman</b>,30,20,2\n"
    )
    screen.click("Losses").click("Use these files").page.locator("#driver").wait_for()
    assert screen.settled().text("#driver h3") == "Stress scenario “<b>Lehman</b>” sets the size"
    assert screen.total == pytest.approx(30 + 20 - 2.326348 * (2 + 3), abs=1e-3)


@pytest.mark.slow
def test_gaps_in_a_factor_that_nobody_holds_cost_nothing(screen):
    rows = "".join(f"{100 + i % 7},{90 + i % 5},{'' if i < 30 else 5}\n" for i in range(40))
    screen.tab("Your files").upload(DATA, "prices.csv", f'a,"b, Inc.",new\n{rows}').click(AS_PRICES)
    screen.upload("Positions", "book.csv", 'Desk,Ticker,Shares\nx,a,100\ny,"b, Inc.",50\ny,new,0\n')
    screen.choose(ROWS, "Scenarios, as they are").type("Confidence, %", 90)
    model = allocate(screen)["model"]
    assert (model["names"], len(model["data"])) == (["a", "b, Inc."], 39)
    assert "Shares was taken as money" in screen.text("#warnings")


@pytest.mark.slow
def test_a_fit_is_refused_at_the_choice_of_model(screen):
    screen.tab("Your files").upload(DATA, "flat.csv", "a,b\n1,2\n1,2\n1,2\n").click("Losses")
    screen.choose(ROWS, "Fit once: Gaussian").click("Use these files")
    assert "constant" in screen.fault(screen.page.locator("#family"))


@pytest.mark.slow
def test_a_covariance_matrix_is_a_model(screen):
    screen.tab("Your files").upload(DATA, "matrix.csv", ",a,b\na,4e10,1e10\nb,1e10,9e10\n")
    screen.click("A covariance matrix, with zero means")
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
