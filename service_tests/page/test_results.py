"""What the page shows is what the service said."""

from itertools import pairwise

import numpy as np
import pytest

from msrm.schemas.allocation.operation import EXAMPLES
from service_tests.page.browser import number

DESKS, HOUSE = "Three desks", "Clearing house, 74 members"


def ticks(screen):
    """Each label of the axis, and its pixel."""
    script = "labels => labels.map(label => [label.textContent, +label.getAttribute('x')])"
    return dict(screen.page.locator("#axis text").evaluate_all(script))


def attributes(screen, selector, name):
    script = "(marks, name) => marks.map(mark => +mark.getAttribute(name))"
    return np.array(screen.page.locator(f"#table tbody {selector}").evaluate_all(script, name))


def test_it_opens_on_a_solved_example_with_the_cvar_of_the_same_book(screen, http):
    reply = http.post("/v1/allocations", json=EXAMPLES[DESKS]).json()
    assert number(screen.text("#lambda")) == pytest.approx(reply["lambda"]["value"], rel=1e-4)
    assert number(screen.text("#condition")) == pytest.approx(reply["diagnostics"]["condition_number"], rel=1e-2)
    assert screen.column("member") == ["credit", "equity", "rates"]
    covariance = np.array(EXAMPLES[DESKS]["model"]["covariance"])
    slopes = covariance.sum(axis=1)[[1, 2, 0]] / np.sqrt(covariance.sum())
    # A standard normal's CVaR at each level.
    for level, factor in (("97.5%", 2.337803), ("99%", 2.665214)):
        screen.choose("CVaR level", level).settled()
        assert list(map(number, screen.column("cvar"))) == pytest.approx(factor * slopes, abs=1e-4)


def test_every_example_is_shown_sorted_and_to_its_last_digit(screen, http):
    assert screen.page.locator("#example option").all_text_contents() == list(EXAMPLES)
    for title, request in EXAMPLES.items():
        screen.example(title)
        members = sorted(http.post("/v1/allocations", json=request).json()["allocations"], key=lambda m: -m["value"])
        assert screen.page.locator("#table tbody bdi").all_text_contents() == [one["name"] for one in members]
        for one, value, interval in zip(members, screen.column("value"), screen.column("interval"), strict=True):
            assert abs(number(value) - one["value"]) <= 0.5001 * 10.0 ** -len(value.partition(".")[2])
            arm = max(one["ci"][1] - one["value"], one["value"] - one["ci"][0])
            assert arm * (1 - 1e-9) <= number(interval.removeprefix("±")) <= 1.101 * arm


def test_bars_and_intervals_lie_where_the_axis_says(screen):
    scenarios = EXAMPLES["Stress scenarios"]
    screen.submit(scenarios | {"measure": {"upper": [-1, None, None]}}).settled().tab("Allocation")
    rows, axis = screen.csv(), ticks(screen)
    pixel = np.poly1d(np.polyfit(list(map(number, axis)), list(axis.values()), 1))
    values, lows, highs = (np.array([float(row[name]) for row in rows]) for name in ("allocation", "low", "high"))
    assert values[-1] == -1
    assert attributes(screen, "rect", "x") == pytest.approx(pixel(np.minimum(values, 0)))
    assert attributes(screen, "rect", "width") == pytest.approx(np.abs(pixel(values) - pixel(0)))
    assert attributes(screen, ".whisker[y1='50%']", "x1") == pytest.approx(pixel(lows))
    assert attributes(screen, ".whisker[y1='50%']", "x2") == pytest.approx(pixel(highs))
    assert screen.column("badge") == ["at cap"]


def test_many_sizes_get_a_log_axis_and_a_matched_book_is_explained(screen):
    screen.example(HOUSE)
    axis, values = ticks(screen), np.array(list(map(number, screen.column("value"))))
    expected = axis["1M"] + (axis["10M"] - axis["1M"]) * np.log10(values / 1e6)
    assert attributes(screen, "circle", "cx") == pytest.approx(expected, abs=0.1)
    assert screen.text("#cvar + span") == "a matched book"
    assert screen.page.locator(".diamond").count() == 0
    screen.page.get_by_label("Linear", exact=True).check()
    assert len(attributes(screen, "rect", "x")) == 74


def test_an_open_split_is_drawn_as_one_and_mended_in_a_click(screen):
    screen.type("Scale", "1e12").settled()
    assert screen.text("#cvar") == "12.557"
    assert screen.column("interval") == ["unknown"] * 3
    assert screen.page.locator("#table .mark.open").count() == 3
    assert "the split is open" in screen.text("#warnings")
    screen.page.get_by_role("button", name="Set the scale to").click()
    assert "unknown" not in screen.settled().column("interval")
    assert screen.text("#warnings") == ""


def test_an_axis_holds_any_values_with_labels_apart(screen):
    script = """async ([books, kind, width]) => {
        const { makeAxis } = await import("./static/axis.js");
        return books.map((values) => {
            const { x, ticks } = makeAxis(kind, values.map((value) => ({ value, ci: null })), width);
            return [values.map(x), ticks.map(x)];
        });
    }"""
    random = np.random.default_rng(0)
    drawn = (
        random.normal(random.normal(), 1, 6) * 10 ** (random.uniform(-25, 25) + random.uniform(0, 8, 6))
        for _ in range(200)
    )
    books = [[0.0], [1.0], [-1.0, -1.0], [-1e-12, 1e9], *(sorted(values.tolist()) for values in drawn)]
    for kind, width in (("linear", 300), ("linear", 900), ("log", 300), ("log", 900)):
        for marks, labels in screen.page.evaluate(script, [books, kind, width]):
            assert marks == sorted(marks)
            assert 0 < marks[0] <= marks[-1] < width
            assert min(right - left for left, right in pairwise(labels)) > 35


def test_no_view_is_wider_than_a_phone(visit):
    screen = visit(viewport={"width": 320, "height": 640}).settled().example(HOUSE)
    screen.tab("Members").type("Name of member 1", "W" * 200).settled()
    for view in ("Allocation", "Members", "Your files", "JSON"):
        assert screen.tab(view).page.evaluate("document.documentElement.scrollWidth") <= 320, view
    assert screen.tab("Allocation").page.locator("#axis").bounding_box()["width"] > 240
