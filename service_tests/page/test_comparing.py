"""The pin, the trades that are tried, and why an amount changed."""

import json
import re

import numpy as np
import pytest

from msrm.schemas.allocation.operation import EXAMPLES
from service_tests.page.browser import file_of, number

DESKS, MARKUP = "Three desks", "<img src=x>"
MODEL = EXAMPLES[DESKS]["model"] | {"values": "losses", "names": ["x", "y", "z"]}


def request_of(positions, names=(MARKUP, "b", "c"), **others):
    portfolio = {"names": list(names), "factors": MODEL["names"], "positions": np.array(positions).tolist()}
    rules = {"loss": EXAMPLES[DESKS]["loss"], "measure": {"total": {"level": 0.99}}}
    return {"portfolio": portfolio, "model": MODEL, **rules, **others}


def amounts(screen, column, table="#table"):
    texts = screen.column(column, table)
    return dict(zip(screen.names(table), (0 if text in ("", "none") else number(text) for text in texts), strict=True))


def capital(http, request):
    return {each["name"]: each["value"] for each in http.post("/v1/allocations", json=request).json()["allocations"]}


def pin_file(screen, name, request):
    screen.page.set_input_files("#pin-file", file_of(name, json.dumps(request)))
    return screen


def test_a_pinned_result_shows_who_pays_more_and_who_less(screen):
    book = {"names": ["a", "b", "c"], "factors": ["x", "y", "z"], "positions": np.eye(3).tolist()}
    model = EXAMPLES[DESKS]["model"] | {"values": "losses"}
    screen.submit(EXAMPLES[DESKS] | {"portfolio": book, "model": model, "measure": {"total": 9}}).settled()
    before = {row["member"]: float(row["allocation"]) for row in screen.csv()}
    screen.click("Pin this result").tab("Members").type("a, x", 2).settled()
    changes = {row["member"]: float(row["allocation"]) - before[row["member"]] for row in screen.csv()}
    assert list(map(number, screen.column("change"))) == pytest.approx(list(changes.values()), rel=5e-3)
    edits, total, more, less = screen.page.locator("#since dd").all_text_contents()
    assert (edits, total, more[:3]) == ("a in x: 1 → 2", "No change", "a +")
    assert sorted(re.findall("[a-z]", less)) == ["b", "c"]
    assert "(gone)" in screen.click("Remove b").settled().text("#since")
    assert screen.click("Unpin").column("change") == []


def test_a_trade_shows_what_the_book_with_it_would_pay_and_leaves_the_book_alone(screen, http):
    book = request_of(np.eye(3))
    screen.submit(book).settled().tab("Result").trade(MARKUP, "y", "1,5")
    assert "no commas" in screen.fault(screen.page.locator(":focus"))
    screen.trade(MARKUP, "y", -0.5).trade("new", "z", 2).settled()
    before = capital(http, book)
    after = capital(http, request_of([[1, -0.5, 0], [0, 1, 0], [0, 0, 1], [0, 0, 2]], [*before, "new"]))
    assert screen.request["portfolio"] == book["portfolio"]
    assert amounts(screen, "traded") == pytest.approx(after, rel=5e-3)
    assert amounts(screen, "change") == pytest.approx({n: x - before.get(n, 0) for n, x in after.items()}, rel=5e-3)
    assert screen.page.locator("img[src=x]").count() == 0
    for name, expected in (("", before), ("Your trades", after)):
        exported = {row["member"]: float(row["allocation"]) for row in screen.csv() if row["what_if"] == name}
        assert exported == pytest.approx(expected, rel=1e-4)
    screen.click("Remove: new buys 2 of z").trade("b", "w", 1).settled()
    assert "'w' is not in" in screen.text("#tried")
    assert screen.column("change") == []
    assert "what_if" not in screen.click("Clear all trades").settled().request


@pytest.mark.slow
def test_a_file_of_trades_lists_its_sets_and_a_fund_shows_the_margins_too(screen, http):
    fund = request_of(np.eye(3), margin={"level": 0.99}, size={"level": 0.999})
    del fund["measure"]
    screen.submit(fund).settled().tab("Your files")
    screen.upload("Trades to try", "sets.csv", f"Set,Member,Factor,Amount\nMore,c,z,1\n{MARKUP},b,y,-0.5\n")
    sets = screen.use_files().settled().rows("#sets")
    answers = http.post("/v1/default-funds", json=screen.asked("default_fund")).json()["what_if"]
    assert [(name, number(change)) for name, change, *_ in sets] == [
        (each["name"], pytest.approx(each["total"]["change"], rel=5e-3)) for each in answers
    ]
    screen.page.get_by_role("radio", name=MARKUP).check()
    assert amounts(screen, "change") == pytest.approx({m["name"]: m["change"] for m in answers[1]["members"]}, rel=5e-3)
    # Half of a normal loss with a deviation of 3, at 99 %.
    assert amounts(screen, "margin-change") == pytest.approx({MARKUP: 0, "b": -1.5 * 2.326348, "c": 0}, rel=5e-3)


@pytest.mark.slow
def test_a_saved_request_is_pinned_and_the_causes_add_up_to_the_change(screen, http):
    yesterday = request_of(np.eye(3))
    today = request_of(np.diag([2, 1, 0.5]), measure={"total": {"level": 0.995}})
    pin_file(screen.submit(today).settled(), "yesterday.json", yesterday).page.get_by_text("Why it changed").click()
    assert "Since yesterday.json" in screen.text("#since")
    asked = {"kind": "allocation", "before": yesterday, "after": today, "member": MARKUP}
    reply = http.post("/v1/explanations", json=asked).json()
    assert [row[0] for row in screen.rows("#causes")] == ["Pinned", "Trades", "Rules"]
    assert number(screen.text("#causes tfoot .level")) == pytest.approx(reply["total"]["after"], abs=0.01)

    screen.choose("Whose change", MARKUP).page.get_by_role("rowheader", name="Its own trades").wait_for()
    causes = reply["members"][0]["causes"]
    steps = [causes[name] for name in ("own_positions", "other_positions", "rules")]
    assert list(amounts(screen, "value", "#causes").values()) == pytest.approx([0, *steps], abs=0.01)
    assert screen.text("#waterfalls .lead").startswith(f"{MARKUP}'s capital rose by")
    read = "bars => bars.map(bar => ['x', 'width'].map(name => parseFloat(bar.getAttribute(name))))"
    left, width = np.transpose(screen.page.locator("#causes tbody rect").evaluate_all(read))
    unit, ends = width[0] / steps[0], np.cumsum([0, *steps])
    assert left - left[0] == pytest.approx(unit * np.minimum(ends[:-1], ends[1:]), abs=1e-3)

    screen.trade(MARKUP, "x", -1).settled().page.get_by_role("rowheader", name="Trades being tried").wait_for()
    undone = capital(http, request_of(np.diag([1, 1, 0.5]), measure=today["measure"]))
    assert number(screen.text("#causes tfoot .level")) == pytest.approx(undone[MARKUP], abs=0.01)


@pytest.mark.slow
def test_a_file_that_cannot_be_pinned_says_why(screen):
    for request, words in (
        ([], "not a JSON request"),
        ({"model": MODEL, "margin": 1, "size": 1}, "another kind: Default fund"),
        ({"model": MODEL}, "bad.json, at /loss"),
    ):
        pin_file(screen, "bad.json", request).page.locator("#pin-problem", has_text=words).wait_for()
        assert screen.text("#pin") == "Pin this result"


@pytest.mark.slow
def test_a_comparison_is_made_by_keyboard_on_a_phone(visit):
    screen = visit(example="allocation/three_desks", viewport={"width": 320, "height": 640}).settled()
    page, long = screen.page, "W" * 150
    screen.submit(request_of(np.eye(3), [long, "b", "c"])).settled().tab("Result")
    for name in ("Pin this result", "Try a trade"):
        screen.reach(page.get_by_role("button", name=name))
        page.keyboard.press("Enter")
    for text, key in ((long, "Tab"), ("y", "Tab"), ("2", "Enter")):
        page.keyboard.insert_text(text)
        page.keyboard.press(key)
    screen.settled().reach(page.get_by_text("Why it changed"))
    page.keyboard.press("Enter")
    screen.rows("#causes")
    screen.reach(page.get_by_label("Whose change"))
    page.keyboard.press("ArrowDown")
    page.get_by_text(f"{long}'s capital rose").wait_for()
    assert screen.width <= 320
