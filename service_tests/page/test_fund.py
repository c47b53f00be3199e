"""The default-fund view, and the printed report."""

import pytest

from msrm import __version__
from msrm.schemas.operations import OPERATIONS
from service_tests.page.browser import number

HOUSE = OPERATIONS["default_fund"].examples["Cover 2 of 74 members"]


@pytest.fixture
def fund(visit):
    return visit(example="default_fund/cover_2_of_74_members").settled()


@pytest.mark.slow
def test_it_opens_on_the_clearing_house_with_its_driver_and_the_two_usual_rules(visit, http):
    fund = visit().tab("Default fund").settled()
    reply = http.post("/v1/default-funds", json=HOUSE).json()
    driver, members = reply["driver"], {member["name"]: member for member in reply["members"]}
    assert fund.total == pytest.approx(reply["size"]["value"], rel=1e-4)
    assert HOUSE["size"]["stress"]["labels"][driver["scenario"]] in fund.text("#driver h3")
    assert fund.page.locator("#driver bdi").all_text_contents() == driver["groups"]
    listed = [members[name] for name in fund.names()]
    paid = sorted((member["contribution"]["value"] for member in members.values()), reverse=True)
    assert list(map(number, fund.column("value"))) == [member["contribution"]["value"] for member in listed] == paid
    for rule in ("by_margin", "by_stress_loss"):
        assert list(map(number, fund.column(rule))) == pytest.approx([member[rule] for member in listed], rel=5e-3)
    assert fund.tab("Capital").until(lambda: fund.text("#example option:checked") == "The example files")


@pytest.mark.slow
def test_the_stretch_is_said_in_words(screen):
    model = {"type": "gaussian", "mean": [0, 0], "covariance": [[1, 0], [0, 1e-6]]}
    screen.submit({"model": model, "margin": 0, "size": 4 * 2.326348}).settled()
    assert screen.page.locator("#stretch").count() == 0
    assert screen.type("Level of the split, %", 99).settled().text("#stretch") == "4 times"
    assert "At the 99% level the fund withstands 4 times today's losses" in screen.text("#figures")
    assert screen.type("Amount", 1).settled().text("#stretch") == "None"


@pytest.mark.slow
def test_groups_follow_their_members_and_stress_scenarios_outlast_another_way_of_sizing(fund):
    fund.tab("Members").type("CM01, Group", "Ours").type("CM02, Group", "Ours").type("CM03, Group", "Ours")
    fund.type("Name of member 1", "First").click("Remove CM02").settled()
    assert sorted(fund.asked("default_fund")["groups"]["Ours"]) == ["CM03", "First"]
    fund.choose("Size the fund by", "An amount").type("Amount", 5e8).settled()
    assert fund.text("#total") == "500,000,000"
    fund.choose("Size the fund by", "The worst stress scenario").settled()
    assert fund.asked("default_fund")["size"] == {"stress": HOUSE["size"]["stress"]}


@pytest.mark.slow
def test_the_printed_report_has_the_result_its_inputs_and_the_version_and_no_controls(fund):
    fund.type("Buffer, %", 25).settled().tab("JSON")
    assert fund.page.pdf().startswith(b"%PDF")
    fund.page.emulate_media(media="print")
    printed = " ".join(fund.page.inner_text("body").split())
    for words in (
        "Default fund Cover 2 of 74 members, edited",
        f"msrm {__version__}",
        "Size buffer 0.25",
        "Solver seed 0",
    ):
        assert words in printed
    assert fund.page.locator("#table").is_visible()
    assert fund.page.locator("#report-end h3").all_text_contents() == [
        "Warnings",
        "Assumptions",
        "Inputs, defaults included",
        "Stress scenarios",
        "Positions",
    ]
    assert fund.page.locator(":is(button, input, select, textarea):visible").count() == 0
