"""From files to an allocation."""

import pytest

from service_tests.processes import EXAMPLES, SHARED

POSITIONS, PRICES = ((EXAMPLES / name).read_text() for name in ("positions.csv", "prices.csv"))
REAL = SHARED / "data" / "clearing-house"

DROP = """(target, [name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    return target.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def allocate(screen):
    screen.click("Allocate").page.locator("#allocation").wait_for()
    return screen.settled().request


def test_positions_and_prices_are_dropped_fitted_and_allocated(screen, http):
    screen.type("Floor", 1).tab("Your files")
    assert not screen.page.get_by_role("group", name="Positions").evaluate(DROP, ["book.csv", POSITIONS])
    screen.upload("Prices or scenarios", "prices.csv", PRICES)
    assert "Say what" in screen.fault(screen.page.get_by_label("The numbers are"))
    assert screen.page.is_disabled("#use-files")
    assert screen.page.is_hidden("#no-history")
    screen.choose("The numbers are", "Prices, to be turned into returns")
    screen.choose("Model", "Fit a normal inverse Gaussian, for heavy tails")
    returns = http.post("/v1/imports/scenarios?values=prices", content=PRICES).json()["model"]
    assert allocate(screen) == {
        "portfolio": http.post("/v1/imports/positions", content=POSITIONS).json()["portfolio"],
        "model": http.post("/v1/fits", json={"model": returns, "family": "nig"}).json()["model"],
        "loss": {"type": "qpc", "alpha": 1, "scale": 100_000},
    }
    assert screen.total > 0
    assert "scale was set to 100,000" in screen.text("#warnings")

    screen.type("Scale", 20_000).tab("Your files").choose("Model", "Use the scenarios as they are")
    again = allocate(screen)
    assert (again["model"]["data"], again["loss"]["scale"]) == (returns["data"], 20_000)
    assert "scale was set" not in screen.text("#warnings")


def test_a_refusal_is_at_the_option_that_settles_it(screen):
    screen.tab("Your files").choose("The numbers are", "Losses")
    rows = "".join(f"{i % 7},{i % 5}\n" for i in range(40))
    screen.upload("Prices or scenarios", "gaps.csv", f"a,b\n{rows}3,#N/A\n")
    missing = screen.page.get_by_role("combobox", name="Missing")
    assert "missing=drop" in screen.fault(missing)
    missing.select_option("drop")
    assert allocate(screen)["model"]["names"] == ["a", "b"]
    assert "gaps.csv: Missing cells" in screen.text("#warnings")

    screen.tab("Your files").upload("Prices or scenarios", "other.csv", f"a,b\n{rows}")
    assert (missing.input_value(), screen.page.get_by_label("The numbers are").input_value()) == ("", "")


def test_gaps_in_a_factor_that_nobody_holds_cost_nothing(screen):
    screen.tab("Your files").choose("The numbers are", "Prices, to be turned into returns")
    rows = "".join(f"{100 + i % 7},{90 + i % 5},{'' if i < 30 else 5}\n" for i in range(40))
    screen.upload("Prices or scenarios", "prices.csv", f'a,"b, Inc.",new\n{rows}')
    screen.upload("Positions", "book.csv", 'Desk,Ticker,Shares\nx,a,100\ny,"b, Inc.",50\ny,new,0\n')
    screen.choose("Model", "Use the scenarios as they are")
    model = allocate(screen)["model"]
    assert (model["names"], len(model["data"])) == (["a", "b, Inc."], 39)
    assert "Shares was taken as money" in screen.text("#warnings")


def test_a_fit_is_refused_at_the_choice_of_model(screen):
    screen.tab("Your files").choose("The numbers are", "Losses")
    screen.upload("Prices or scenarios", "flat.csv", "a,b\n1,2\n1,2\n1,2\n").click("Allocate")
    assert "constant" in screen.fault(screen.page.locator("#family"))


def test_a_covariance_matrix_is_a_model(screen):
    screen.tab("Your files").choose("The numbers are", "A covariance matrix, with zero means")
    screen.upload("Prices or scenarios", "matrix.csv", ",a,b\na,4e10,1e10\nb,1e10,9e10\n")
    request = allocate(screen)
    assert (request["model"]["covariance"], request["loss"]["scale"]) == ([[4e10, 1e10], [1e10, 9e10]], 1e4)
    assert "correlations" not in screen.text("#warnings")
    screen.tab("Your files").upload("Prices or scenarios", "matrix.csv", ",a,b\na,1,0.5\nb,0.5,1\n")
    allocate(screen)
    assert "Looks like correlations" in screen.text("#warnings")


@pytest.mark.skipif(not REAL.exists(), reason="the clearing house's files are not beside the project")
def test_a_real_workbook_is_read_once_its_columns_are_named(screen):
    screen.tab("Your files").page.get_by_label("Positions file").set_input_files(REAL / "positions.xlsx")
    assert "'Delta'" in screen.fault(screen.box("Quantity"))
    screen.type("Member", "Member").type("Factor", "CC").type("Quantity", "Delta")
    assert screen.text(".found").startswith("74 members")
