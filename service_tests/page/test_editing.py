"""Edits reach the request, and errors come back to the field."""

import json

import pytest

from msrm.schemas.allocation.operation import EXAMPLES

DESKS = EXAMPLES["Three desks"]


def test_edits_reach_the_request_and_can_be_undone(screen, http):
    screen.tab("Members").type("rates, credit", -1).type("equity, Floor", 2).type("Name of member 1", "fx")
    screen.type("Threshold", "5e-1").settled()
    assert screen.request == {
        "portfolio": {"names": ["fx", "credit", "equity"]},
        "model": DESKS["model"] | {"covariance": [[4, -1, -0.6], [-1, 9, 3.6], [-0.6, 3.6, 6.25]]},
        "loss": DESKS["loss"],
        "measure": {"lower": [None, None, 2], "threshold": 0.5},
        "adequacy": True,
    }
    edited = screen.request
    assert screen.total == pytest.approx(http.post("/v1/allocations", json=edited).json()["total"]["value"], abs=1e-4)
    screen.example("Exponential loss").click("Undo").settled()
    assert screen.request == edited
    assert screen.box("credit, fx").input_value() == "-1"


@pytest.mark.slow
def test_a_member_can_be_added_to_and_removed_from_every_kind_of_model(screen):
    aside = {"portfolio": None, "adequacy": None, "solver": None}
    for title in {request["model"]["type"]: title for title, request in EXAMPLES.items()}.values():
        names = screen.submit(EXAMPLES[title] | {"adequacy": False}).settled().names()
        screen.tab("Members").click("Add a member").settled()
        assert len(screen.names()) == len(names) + 1, title
        screen.click(f"Remove member_{len(names) + 1}").settled()
        assert screen.request | aside == EXAMPLES[title] | aside, title


@pytest.mark.slow
def test_removing_a_member_takes_its_own_row_and_column(screen):
    screen.tab("Members").click("Remove credit").settled()
    assert screen.request["model"]["covariance"] == [[4, -0.6], [-0.6, 6.25]]


@pytest.mark.slow
def test_members_matched_by_name_keep_their_own_risk(screen):
    model = {
        "type": "gaussian",
        "names": ["a", "b", "c"],
        "mean": [10, 20, 30],
        "covariance": DESKS["model"]["covariance"],
    }
    screen.submit(DESKS | {"portfolio": {"names": ["c", "a", "b"]}, "model": model}).settled().tab("Members")
    screen.type("Name of member 1", "a").settled("failed").type("Name of member 1", "c")
    screen.type("Name of member 1", "z").click("Remove a").settled()
    assert {row["member"]: round(float(row["allocation"]), -1) for row in screen.csv()} == {"z": 30, "b": 20}


@pytest.mark.slow
def test_every_loss_and_family_of_the_service_can_be_chosen(visit, http):
    schemas = http.get("/openapi.json").json()["components"]["schemas"]
    screen = visit().advanced().type("Resamples", 0).type("Scale", 1e6)
    for label, path, codes in (
        ("Loss function", "loss", schemas["AllocationRequest"]["properties"]["loss"]["discriminator"]["mapping"]),
        ("Distribution", "model", schemas["HistoryModel"]["properties"]["family"]["enum"]),
    ):
        choice = screen.page.get_by_role("combobox", name=label)
        assert sorted(choice.locator("option").evaluate_all("all => all.map(one => one.value)")) == sorted(codes)
        for code in codes:
            choice.select_option(code)
            assert code in screen.settled().request[path].values()
        screen.choose("Loss function", "Quadratic, pairwise coupled")


@pytest.mark.slow
def test_a_loss_and_a_model_that_are_new_to_the_page_get_their_forms(visit, http):
    document = http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    rate = {"type": "number", "minimum": 0, "maximum": 3, "description": "The rate of cubing. It is new."}
    schemas["Cubic"] = {"properties": {"type": {"const": "cubic"}, "rate": rate}, "required": ["type", "rate"]}
    fields = schemas["StudentTModel"]["properties"]
    schemas["Stable"] = {"properties": fields | {"type": {"const": "stable"}, "skew": fields["location"]}}
    for request in ("AllocationRequest", "DefaultFundRequest"):
        for part, name in (("loss", "Cubic"), ("model", "Stable")):
            schemas[request]["properties"][part]["oneOf"].append({"$ref": f"#/components/schemas/{name}"})
    screen = visit(example="allocation/three_desks")
    screen.page.route("**/openapi.json", lambda route: route.fulfill(json=document))
    screen.page.reload()
    model = {"type": "stable", "skew": [1, 2], "dispersion": [[1, 0], [0, 1]]}
    screen.settled().advanced().submit({"model": model}).choose("Loss function", "Cubic")
    screen.type("Rate of cubing", 2).tab("Members").type("member_2, Skew", 7).click("Add a member").settled("failed")
    assert screen.box("Rate of cubing").get_attribute("title") == "From 0 to 3."
    screen.until(lambda: screen.request["model"].get("skew") == [1, 7, 0])
    assert screen.request["loss"] == {"type": "cubic", "rate": 2}


@pytest.mark.slow
def test_the_total_is_set_by_a_confidence_an_amount_or_a_threshold(screen):
    screen.type("Threshold", 0.5).type("Floor", 1).type("Confidence, %", "97.5%").settled()
    assert screen.request["measure"] == {"lower": 1, "total": {"level": 0.975}}
    assert "from 50 to 99.9999" in screen.type("Confidence, %", 0.99).settled("failed").fault(
        screen.box("Confidence, %")
    )
    assert screen.choose("Set by", "An amount").type("Amount", 1234567).settled().text("#total") == "1,234,567"
    assert screen.choose("Set by", "An acceptable expected loss").settled().request["measure"] == {"lower": 1}


@pytest.mark.slow
def test_an_error_is_at_its_field_until_it_is_mended(screen):
    screen.type("Systemic weight", 3).tab("Members").type("credit, Mean", "1,5").tab("Result").settled("failed")
    assert "at most 1" in screen.fault(screen.box("Systemic weight"))
    assert "earlier inputs" in screen.text("#problem")
    assert screen.page.is_disabled("#csv")
    screen.click("credit, Mean")
    assert "no commas" in screen.fault(screen.page.locator(":focus"))
    screen.type("Systemic weight", 1).type("credit, Mean", 0).type("rates, credit", 99).settled("failed")
    assert "positive semi-definite" in screen.fault(screen.page.get_by_role("group", name="Covariance"))
    screen.type("rates, credit", 1).settled()
    assert screen.page.locator(".fault, [aria-invalid], #problem *").count() == 0


@pytest.mark.slow
def test_an_error_with_no_field_is_selected_in_the_json(screen):
    screen.submit(DESKS | {"solver": {"se/ed": 17}}).settled("failed")
    screen.page.get_by_role("alert").get_by_role("button").click()
    selected = "box => box.value.slice(box.selectionStart, box.selectionEnd)"
    assert screen.page.locator("#request-text").evaluate(selected) == "17"


@pytest.mark.slow
def test_json_of_any_shape_is_refused_and_kept(screen):
    for text in ('{"loss": ', "[]", '{"loss": 1e999}'):
        assert "not a JSON request" in screen.submit(text).fault(screen.page.locator("#request-text"))
    screen.slider("Systemic weight").press("ArrowLeft")
    assert screen.settled().page.input_value("#request-text") == text
    for request in (
        {},
        {"portfolio": 1, "model": "x", "loss": [], "measure": None},
        {"portfolio": {"names": [None, {}], "positions": [1, [2]]}, "model": {"type": "constructor"}},
        {"model": {"type": "sum", "parts": [None, {"model": {"type": "scenarios", "data": [None]}}]}},
    ):
        screen.submit(request).settled("failed")
        assert json.loads(screen.page.input_value("#request-text")) == request | {"adequacy": True}


@pytest.mark.slow
def test_a_large_grid_is_edited_a_window_at_a_time(screen):
    screen.submit(EXAMPLES["Clearing house, 74 members"] | {"adequacy": False}).tab("Members").click(
        "Next rows of members"
    )
    screen.type("CM16, oil", 12345).settled()
    assert screen.request["portfolio"]["positions"][15][5] == 12345


@pytest.mark.slow
def test_it_works_by_keyboard(screen):
    keyboard, reach, before = screen.page.keyboard, screen.reach, screen.total
    reach(screen.page.get_by_role("tab", name="Capital"))
    keyboard.press("End")
    assert screen.settled().page.get_by_text("Size of the fund").first.is_visible()
    keyboard.press("Home")
    reach(screen.slider("Systemic weight"))
    keyboard.press("Home")
    assert screen.settled().total < before
    reach(screen.page.get_by_role("tab", name="Result"))
    keyboard.press("ArrowRight")
    reach(screen.box("rates, Cap"))
    keyboard.type("0.1\n0.2\n")
    assert screen.settled().request["measure"] == {"upper": [0.1, 0.2, None]}
    reach(screen.page.get_by_role("button", name="Add a member"))
    keyboard.press("Enter")
    keyboard.type("fx")
    keyboard.press("Tab")
    assert screen.settled().request["portfolio"]["names"][-1] == "fx"
    unnamed = "all => all.filter(one => !one.hidden && !one.labels.length && !one.ariaLabel).map(one => one.outerHTML)"
    assert screen.page.locator("input, select, textarea").evaluate_all(unnamed) == []
