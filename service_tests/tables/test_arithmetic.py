"""What the numbers show under headings that mean nothing to the reader, and what they must not be taken to show."""

import numpy as np
import pytest

from service_tests.tables.files import codes, read, refused


def text(headings, rows):
    return "\n".join([headings, *(",".join(map(str, row)) for row in rows)])


def dated(headings, values):
    days = np.busday_offset("2024-01-02", np.arange(len(values))).astype(str)
    return text(f"Nap,{headings}", [[day, *row] for day, row in zip(days, np.round(values, 2), strict=True)])


def total(file, **options):
    return pytest.approx(np.sum(read("positions", file, **options).portfolio.positions))


LOTS = (
    "Account,Symbol,Value,Level\nx,A,475.97,{0}\nx,A,411.06,{1}\n"
    "x,A,64.91,{1}\nx,B,292.33,{0}\nx,B,292.33,{1}\nx,C,7,{0}\n"
)


def test_a_summary_beside_its_lots_counts_once():
    assert total(LOTS.format("Summary", "Lot")) == 775.3
    fault = refused("positions", file := LOTS.format("Osszesito", "Tetel"))
    assert [total(file, **each.options) for each in fault.choices] == [775.3, 1543.6, 775.3, 768.3]


@pytest.mark.parametrize(
    "file",
    [
        "Member,A,B\nx,120.55,-3.25\ny,80.21,41.5\nRazem,200.76,38.25\n",
        "Member,A,B\nRazem,200.76,38.25\nx,120.55,-3.25\ny,80.21,41.5\n",
        "Member,A,B\nx,120.55,-3.25\ny,80.21,41.5\nRazem 1,200.76,38.25\n"
        "z,11.11,7.07\nw,-11,-7.18\nRazem 2,0.11,-0.11\n",
        "Member,Factor,Amount\nx,A,120.55\nx,B,-3.25\nx,Razem,117.3\ny,A,80.21\ny,B,41.5\ny,Razem,121.71\n",
        "Member,Factor,Amount\nx,A,120.55\nx,B,-3.25\ny,A,80.21\ny,B,41.5\nRazem,A,200.76\nRazem,B,38.25\n",
    ],
)
def test_totals_in_any_language(file):
    assert refused("positions", file).code == "ambiguous_total"
    assert total(file, totals="drop") == 239.01


def test_subtotals_with_a_word_need_less_proof_and_those_without_a_label_more():
    assert total("Account,Symbol,Value,Level\nx,A,4700,SUMMARY\nx,A,4000,LOT\nx,A,700,LOT\n") == 4700
    assert total("Member,A,B,All\nx,120.55,-3.25,117.3\ny,80.21,41.5,121.71\nAll,200.76,38.25,239.01\n") == 239.01
    assert total("Member,Ticker,Amount\nx,ALL,100\nx,AIG,50\nx,MET,50\n") == 200
    bare = "Account,Symbol,Value\nx,A,4759.70\nx,A,4110.65\nx,A,649.05\nx,B,7\n"
    assert refused("positions", bare).code == "ambiguous_total"
    assert total(bare, totals="drop") == 4766.7


def test_all_in_a_report_of_scenarios():
    parts = np.random.default_rng(0).normal(0, 1000, (6, 2)).round(2)
    risks = {"All": parts.sum(axis=1).round(2), "FX": parts[:, 0], "Rates": parts[:, 1]}
    rows = [[risk, kind, n + 1, x] for risk in risks for kind in ("All", "Delta") for n, x in enumerate(risks[risk])]
    reply = read("scenarios", text("Class,Type,Scenario,PL", rows), values="gains", factor="Class,Type")
    assert (reply.model.names, reply.model.data) == (["FX Delta", "Rates Delta"], parts.tolist())


@pytest.mark.parametrize("scale", [1, 100, 0.01])
def test_books_of_small_round_numbers_are_not_taken_for_sums(scale):
    rng = np.random.default_rng(1)
    for _ in range(60):
        book = (scale * rng.integers(-3, 9, (rng.integers(2, 7), rng.integers(1, 5)))).round(2)
        names = [f"F{n}" for n in range(book.shape[1])]
        wide = text(",".join(["Member", *names]), [[f"m{n}", *row] for n, row in enumerate(book)])
        long = text("Member,Factor,Amount", [[f"m{i}", f"F{j}", x] for (i, j), x in np.ndenumerate(book)])
        assert (
            read("positions", wide).portfolio.positions == read("positions", long).portfolio.positions == book.tolist()
        )


@pytest.mark.parametrize(
    "file",
    [
        "Product,Amount,Closing,Local value\nA,110,43.27,4759.70\nB,-370,79.01,-29233.70\n",
        "Papir,Darab,Arfolyam,Ertek\nA,110,43.27,4759.70\nB,-370,79.01,-29233.70\n",
        "Szamla,Papir,Ertek,Darab,Arfolyam\nx,A,4759.70,110,43.27\ny,B,29233.70,-370,79.01\n",
        "Account,Symbol,Qty,Mult,Price,Ertek\nx,A,11,10,43.27,4759.70\nx,B,-37,10,79.01,-29233.70\n",
    ],
)
def test_the_product_of_a_count_and_a_price_is_the_money(file):
    assert total(file) == -24474
    assert "value_chosen" in codes(read("positions", file))


def test_a_cost_is_not_todays_money():
    assert total("Account,Symbol,Qty,Cost price,Cost basis\nx,A,110,43.27,4759.70\nx,B,370,79.01,29233.70\n") == 480


def quotes(seed):
    """Open, high, low and close of a random walk that is seen twenty times a day."""
    path = 50 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.004, 600))).reshape(30, 20)
    return np.column_stack([path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1]])


@pytest.mark.parametrize("seed", range(5))
def test_four_prices_in_order_are_one_security(seed):
    values = np.column_stack([quotes(seed), np.arange(1000, 1030)])
    close = values[:, 3].round(2)
    file = dated("Nyito,Max,Min,Zaro,Forgalom", values)
    chosen = refused("scenarios", file, values="prices").choices[0].options
    for reply in (
        read("scenarios", file, values="prices", **chosen),
        read("scenarios", file.replace("Zaro", "Close"), values="prices"),
    ):
        np.testing.assert_allclose(reply.model.data, (close[1:] / close[:-1] - 1)[:, None])


@pytest.mark.parametrize("seed", range(5))
def test_four_securities_or_a_curve_are_not(seed):
    rng = np.random.default_rng(seed)
    shares = [20, 40, 40.5, 70] * np.exp(np.cumsum(rng.normal(0, 0.015, (30, 4)), axis=0))
    curve = (
        np.array([3.6, 4, 4.01, 4.5]) + np.cumsum(rng.normal(0, 0.04, (30, 1)), axis=0) + rng.normal(0, 0.02, (30, 4))
    )
    for values in (shares, curve):
        assert read("scenarios", dated("A,B,C,D", values), values="prices").model.names == list("ABCD")


def test_zeros_far_from_their_series_are_gaps_and_others_are_not():
    rates = np.array([4.48, 4.41, 4.39, 4.44, 0, 0, 4.46, 4.45, 4.40])[:, None]
    gap, true = refused("scenarios", dated("Y", rates), values="prices", absolute="Y").choices
    moves = [
        read("scenarios", dated("Y", rates), values="prices", absolute="Y", **c.options).model.data for c in (gap, true)
    ]
    assert [np.abs(each).max().round(2) for each in moves] == [0.07, 4.46]
    near = np.array([0.11, 0.06, 0.03, 0, 0, -0.04, -0.02, 0, 0.05])[:, None]
    assert len(read("scenarios", dated("Y", near), values="prices", changes="absolute").model.data) == 8
