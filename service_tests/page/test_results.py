"""What the page shows is what the service said."""

from itertools import pairwise

import numpy as np
import pytest

from msrm.schemas.allocation.operation import EXAMPLES
from service_tests.page.browser import number, step_of

DESKS, HOUSE = "Three desks", "Clearing house, 74 members"


def ticks(screen):
    """Each label of the axis, and its place in per cent."""
    script = "labels => labels.map(label => [label.textContent, parseFloat(label.getAttribute('x'))])"
    return dict(screen.page.locator("#table thead text").evaluate_all(script))


def attributes(screen, selector, name):
    script = "(marks, name) => marks.map(mark => parseFloat(mark.getAttribute(name)))"
    return np.array(screen.page.locator(f"#table tbody {selector}").evaluate_all(script, name))


@pytest.mark.slow
def test_it_opens_on_the_example_files_sized_to_99_per_cent_with_what_the_data_leaves_uncertain(visit, http):
    screen = visit().settled()
    request = screen.request
    assert (request["measure"], request["model"]["volatility"]) == ({"total": {"level": 0.99}}, {"decay": 0.94})
    assert screen.page.locator("#inputs label:visible").all_text_contents()[:2] == ["Confidence, %", "Horizon, days"]
    assert not screen.box("Scale").is_visible()
    reply = http.post("/v1/allocations", json=request).json()
    assert screen.total == pytest.approx(reply["total"]["value"], rel=5e-3)
    assert screen.text("#exceeded") == "1.0%"
    cover = {each["name"]: each["breach_probability"]["value"] for each in reply["adequacy"]["members"]}
    members = sorted(reply["allocations"], key=lambda member: -member["value"])
    assert screen.names() == [member["name"] for member in members]
    for member, *cells in zip(members, *map(screen.column, ("value", "interval", "exceeded")), strict=True):
        (low, high), shown = member["data_ci"], list(map(number, cells[1].split(" to ")))
        assert shown[0] <= low < high <= shown[1] < shown[0] + 1.2 * (high - low)
        assert (high - low) / 200 < step_of(cells[0]) >= 2 * abs(number(cells[0]) - member["value"])
        assert number(cells[2].removesuffix("%")) == pytest.approx(100 * cover[member["name"]], rel=0.05)
    before = screen.total
    assert 2 * before < screen.advanced().type("Resamples", 0).type("Horizon, days", 10).settled().total < 4 * before


@pytest.mark.slow
def test_lambda_the_condition_number_and_cvar_are_in_second_place(screen, http):
    reply = http.post("/v1/allocations", json=EXAMPLES[DESKS]).json()
    assert screen.page.is_hidden("#lambda")
    screen.page.get_by_text("Details of the method").click()
    assert number(screen.page.inner_text("#lambda")) == pytest.approx(reply["lambda"]["value"], rel=1e-4)
    assert number(screen.text("#condition")) == pytest.approx(reply["diagnostics"]["scaled_condition_number"], rel=1e-2)
    assert screen.names() == ["credit", "equity", "rates"]
    covariance = np.array(EXAMPLES[DESKS]["model"]["covariance"])
    slopes = covariance.sum(axis=1)[[1, 2, 0]] / np.sqrt(covariance.sum())
    # A standard normal's CVaR at each level.
    for level, factor in (("97.5%", 2.337803), ("99%", 2.665214)):
        assert list(map(number, screen.compare(level).column("cvar"))) == pytest.approx(factor * slopes, abs=1e-4)


@pytest.mark.slow
def test_every_example_is_shown_sorted_and_to_its_last_digit(screen, http):
    assert screen.page.locator("#example [label=Allocation] option").all_text_contents() == list(EXAMPLES)
    for title, request in EXAMPLES.items():
        screen.example(title)
        members = sorted(http.post("/v1/allocations", json=request).json()["allocations"], key=lambda m: -m["value"])
        assert screen.names() == [one["name"] for one in members]
        intervals = screen.column("interval") or [None] * len(members)
        for one, value, interval in zip(members, screen.column("value"), intervals, strict=True):
            assert abs(number(value) - one["value"]) <= 0.5001 * step_of(value)
            arm = max(one["ci"][1] - one["value"], one["value"] - one["ci"][0])
            if interval is None:
                assert arm <= step_of(value) / 2
            elif interval.startswith("±"):
                assert arm * (1 - 1e-9) <= number(interval[1:]) <= max(1.101 * arm, step_of(value))
            else:
                low, high = map(number, interval.split(" to "))
                assert low <= one["ci"][0] <= one["ci"][1] <= high


@pytest.mark.slow
def test_bars_and_intervals_lie_where_the_axis_says(screen):
    scenarios = EXAMPLES["Stress scenarios"]
    screen.submit(scenarios | {"measure": {"upper": [-1, None, None]}}).settled().tab("Result")
    rows, axis = screen.csv(), ticks(screen)
    pixel = np.poly1d(np.polyfit(list(map(number, axis)), list(axis.values()), 1))
    values, lows, highs = (np.array([float(row[name]) for row in rows]) for name in ("allocation", "low", "high"))
    assert values[-1] == -1
    assert attributes(screen, "rect", "x") == pytest.approx(pixel(np.minimum(values, 0)))
    assert attributes(screen, "rect", "width") == pytest.approx(np.abs(pixel(values) - pixel(0)))
    assert attributes(screen, ".whisker[y1='50%']", "x1") == pytest.approx(pixel(lows[lows < highs]))
    assert attributes(screen, ".whisker[y1='50%']", "x2") == pytest.approx(pixel(highs[lows < highs]))
    assert screen.page.locator("#table .badge").all_text_contents() == ["at cap"]


@pytest.mark.slow
def test_many_sizes_get_a_log_axis_and_a_matched_book_is_explained(screen):
    screen.example(HOUSE).compare("99%")
    axis, values = ticks(screen), np.array(list(map(number, screen.column("value"))))
    expected = axis["1M"] + (axis["10M"] - axis["1M"]) * np.log10(values / 1e6)
    assert attributes(screen, "circle", "cx") == pytest.approx(expected, abs=0.02)
    assert "A matched book" in screen.text("#cvar + dd")
    assert screen.page.locator(".diamond").count() == 0
    screen.page.get_by_label("Linear", exact=True).check()
    assert len(attributes(screen, "rect", "x")) == 74


@pytest.mark.slow
def test_an_open_split_is_drawn_as_one_and_mended_in_a_click(screen):
    screen.type("Scale", "1e12").settled().compare("97.5%")
    assert screen.text("#cvar") == "12.557"
    assert screen.column("interval") == ["unknown"] * 3
    assert screen.page.locator("#table .mark.open").count() == 3
    assert "the split is open" in screen.text("#warnings")
    screen.page.get_by_role("button", name="Set the scale to").click()
    assert screen.settled().page.locator("#table .mark.open").count() == 0
    assert screen.text("#warnings") == ""


@pytest.mark.slow
def test_an_amount_has_the_digits_that_its_interval_supports(screen):
    cases = {
        (3.03651234, 6.3e-9): "3.0365",
        (1828308, 320_000): "1,830,000",
        (41_589, 1_300_000): "42,000",
        (1e-12, 0.3): "0.00",
        (-0.0123456, 0.002): "\N{MINUS SIGN}0.0123",
        (1234567, 0): "1,234,567",
    }
    script = """async (cases) => {
        const { amount } = await import("./static/common/format.js");
        return cases.map(([value, arm]) => amount({ value, ci: [value - arm, value + arm] }));
    }"""
    assert screen.page.evaluate(script, list(map(list, cases))) == list(cases.values())


@pytest.mark.slow
def test_an_axis_holds_any_values_with_labels_apart(screen):
    script = """async ([books, kind, width]) => {
        const { makeAxis } = await import("./static/results/axis.js");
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


@pytest.mark.slow
def test_no_view_is_wider_than_a_phone(visit):
    screen = visit(example="backtest/two_desks_through_a_storm", viewport={"width": 320, "height": 640}).settled()
    for question, book in (("Backtest", None), ("Default fund", "Cover 2 of 74 members"), ("Capital", DESKS)):
        screen = screen.example(book) if book else screen
        screen.tab(question).tab("Members").type("Name of member 1", "W" * 200).settled()
        for view in ("Members", "Your files", "JSON", "Result"):
            assert screen.tab(view).width <= 320, (question, view)
        assert screen.page.locator(".members:visible tbody .plot").first.bounding_box()["width"] > 240
