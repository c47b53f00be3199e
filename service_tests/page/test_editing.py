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
    }
    edited = screen.request
    assert screen.total == pytest.approx(http.post("/v1/allocations", json=edited).json()["total"]["value"], abs=1e-4)
    screen.example("Exponential loss").click("Undo").settled()
    assert screen.request == edited
    assert screen.box("credit, fx").input_value() == "-1"


def test_a_member_can_be_added_to_and_removed_from_every_kind_of_model(screen):
    for title in list(EXAMPLES)[2:]:
        names = [row["member"] for row in screen.example(title).csv()]
        screen.tab("Members").click("Add a member").settled()
        assert len(screen.column("member")) == len(names) + 1, title
        screen.click(f"Remove member_{len(names) + 1}").settled()
        assert screen.request | {"portfolio": None} == EXAMPLES[title] | {"portfolio": None}, title


def test_removing_a_member_takes_its_own_row_and_column(screen):
    screen.tab("Members").click("Remove credit").settled()
    assert screen.request["model"]["covariance"] == [[4, -0.6], [-0.6, 6.25]]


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


def test_every_loss_can_be_chosen(screen):
    for name, kind in (
        ("Exponential", "exponential"),
        ("Piecewise linear", "piecewise_linear"),
        ("Weighted exponential", "weighted_exponential"),
        ("Quadratic, pairwise coupled", "qpc"),
    ):
        assert screen.choose("Loss function", name).settled().request["loss"]["type"] == kind


def test_an_error_is_at_its_field_until_it_is_mended(screen):
    screen.type("Systemic weight", 3).tab("Members").type("credit, Mean", "1,5").tab("Allocation").settled("failed")
    assert "at most 1" in screen.fault(screen.box("Systemic weight"))
    assert "earlier inputs" in screen.text("#problem")
    assert screen.page.is_disabled("#csv")
    screen.click("credit, Mean")
    assert "no commas" in screen.fault(screen.page.locator(":focus"))
    screen.type("Systemic weight", 1).type("credit, Mean", 0).type("rates, credit", 99).settled("failed")
    assert "positive semi-definite" in screen.fault(screen.page.get_by_role("group", name="Covariance"))
    screen.type("rates, credit", 1).settled()
    assert screen.page.locator(".fault, [aria-invalid], #problem *").count() == 0


def test_an_error_with_no_field_is_selected_in_the_json(screen):
    screen.submit(DESKS | {"solver": {"se/ed": 17}}).settled("failed")
    screen.page.get_by_role("alert").get_by_role("button").click()
    selected = "box => box.value.slice(box.selectionStart, box.selectionEnd)"
    assert screen.page.locator("#request-text").evaluate(selected) == "17"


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
        assert json.loads(screen.page.input_value("#request-text")) == request


def test_a_large_grid_is_edited_a_window_at_a_time(screen):
    screen.example("Clearing house, 74 members").tab("Members").click("Next rows of members")
    screen.type("CM16, oil", 12345).settled()
    assert screen.request["portfolio"]["positions"][15][5] == 12345
    assert screen.text("#cvar + span") != "a matched book"


def test_it_works_by_keyboard(screen):
    keyboard, before = screen.page.keyboard, screen.total

    def reach(control):
        for _ in range(40):
            keyboard.press("Tab")
            if control.evaluate("control => control === document.activeElement"):
                return
        pytest.fail(f"Tab never reaches {control}")

    reach(screen.slider("Systemic weight"))
    keyboard.press("Home")
    assert screen.settled().total < before
    reach(screen.page.get_by_role("tab", name="Allocation"))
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
