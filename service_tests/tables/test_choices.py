"""Every choice that a refusal offers is followed, and must give the numbers worked out here for it."""

import numpy as np
import pytest

from service_tests.processes import SHARED
from service_tests.tables.files import read, refused, workbook

PRICES, GAINS = {"values": "prices"}, {"values": "gains"}
FRENCH = """Made from a database. Missing data are indicated by -99.99 or -999.

  Monthly returns
,A,B
202301,  1.00,  2.00
202302,  3.00,  4.00

  Equal weighted
,A,B
202301,  5.00,  6.00
202302,  7.00,  8.00

  Annual: January-December
,A,B
  2022, 10.00, 20.00
  2023, 30.00, 40.00

Copyright 2024
"""


def dated(*rows, headings="A,B"):
    return f"Date,{headings}\n" + "".join(f"2024-01-{15 + n},{row}\n" for n, row in enumerate(rows))


CASES = {
    "a gap in prices": (
        ("scenarios", dated("8,", "10,4", "15,", "12,5"), PRICES),
        {
            "missing=drop": [[0.2, 0.25]],
            "missing=carry": [[0.25, 0], [0.5, 0], [-0.2, 0.25]],
            "ignore=B": [[0.25], [0.5], [-0.2]],
        },
    ),
    "an earlier ignore": (
        ("scenarios", dated("8,,1", "10,4,", "15,5,1", headings='A,"B, Inc.",C'), PRICES | {"ignore": "C"}),
        {
            "missing=drop": [[0.5, 0.25]],
            "missing=carry": [[0.25, 0], [0.5, 0.25]],
            'ignore=C,"B, Inc."': [[0.25], [0.5]],
        },
    ),
    "a price taken as 0": (
        ("scenarios", dated("8", "", "10", headings="A"), PRICES | {"missing": "zero"}),
        {"missing=drop": [[0.25]], "missing=carry": [[0], [0.25]]},
    ),
    "a code": (
        ("scenarios", dated("1,-99.99", "3,4"), GAINS),
        {
            "missing=drop": [[3, 4]],
            "missing=zero": [[1, 0], [3, 4]],
            "ignore=B": [[1], [3]],
            "missing_codes=none": [[1, -99.99], [3, 4]],
        },
    ),
    "a default": (
        ("scenarios", dated("8,4", "10,2", "15,0", "12,0"), PRICES),
        {
            "zeros=total_loss": [[0.25, -0.5], [0.5, -1], [-0.2, 0]],
            "changes=absolute": [[2, -2], [5, -2], [-3, 0]],
            "absolute=B": [[0.25, -2], [0.5, -2], [-0.2, 0]],
            "ignore=B": [[0.25], [0.5], [-0.2]],
        },
    ),
    "a default, and no rows after it": (
        (
            "scenarios",
            "Date,Ticker,Close\n20240115,A,8\n20240115,B,4\n20240116,A,10\n20240116,B,0\n20240117,A,15\n",
            PRICES,
        ),
        {"zeros=total_loss": [[0.25, -1], [0.5, 0]], "changes=absolute": [[2, -4]], "absolute=B": [[0.25, -4]]},
    ),
    "a zero for no price": (
        ("scenarios", dated("8", "0", "10", headings="A"), PRICES),
        {"zeros=missing missing=drop": [[0.25]], "changes=absolute": [[-8], [10]]},
    ),
    "oil": (
        ("scenarios", dated(*["20", "19", "18", "-37", "10", "11", "12"], headings="A"), PRICES),
        {"changes=absolute": [[-1], [-1], [-55], [47], [1], [1]]},
    ),
    "gains given as prices": (
        ("scenarios", dated("1", "-2", "3", headings="A"), PRICES),
        {"changes=absolute": [[-3], [5]], "values=gains": [[1], [-2], [3]], "values=losses": [[1], [-2], [3]]},
    ),
    "stacked tables": (
        ("scenarios", FRENCH, GAINS),
        {"table=1": [[1, 2], [3, 4]], "table=2": [[5, 6], [7, 8]], "table=3": [[10, 20], [30, 40]]},
    ),
    "stacked tables of two shapes": (
        ("positions", "Member,A,B\nx,1,2\ny,3,4\n\nLimits\nDesk,Limit\nx,9\ny,8\n", {}),
        {"table=1": [[1, 2], [3, 4]], "table=2": [[9], [8]]},
    ),
    "stacked matrices": (
        ("matrix", "Correlation\n,A,B\nA,1,0.5\nB,0.5,1\nCovariance\n,A,B\nA,4,3\nB,3,9\n", {}),
        {"table=1": [[1, 0.5], [0.5, 1]], "table=2": [[4, 3], [3, 9]]},
    ),
    "per cent in a long file": (
        ("scenarios", "Run,Desk,Return (%)\n1,x,1\n1,y,2\n2,x,3\n2,y,4\n", GAINS),
        {"percent=true": [[0.01, 0.02], [0.03, 0.04]], "percent=false": [[1, 2], [3, 4]]},
    ),
    "two columns of values": (
        ("scenarios", "Run,Desk,Clean,Dirty\n1,x,1,5\n1,y,2,6\n2,x,3,7\n2,y,4,8\n", GAINS),
        {"column=Clean": [[1, 2], [3, 4]], "column=Dirty": [[5, 6], [7, 8]]},
    ),
    "two columns of names": (
        ("scenarios", "Run,Desk,Asset,PnL\n1,x,A,1\n1,x,B,2\n1,y,A,4\n2,x,A,8\n2,x,B,16\n2,y,A,32\n", GAINS),
        {
            "factor=Desk,Asset": [[1, 2, 4], [8, 16, 32]],
            "factor=Desk": [[3, 4], [24, 32]],
            "factor=Asset": [[5, 2], [40, 16]],
        },
    ),
    "two dates for a row": (
        ("scenarios", "Traded,Settled,A\n2024-01-15,2024-01-18,8\n2024-01-16,2024-01-17,10\n", PRICES),
        {"ignore=Settled": [[0.25]], "ignore=Traded": [[-0.2]]},
    ),
    "day and month": (
        ("scenarios", "Date,A\n02/01/2024,8\n01/02/2024,10\n", PRICES),
        {"dates=dmy": [[0.25]], "dates=mdy": [[-0.2]]},
    ),
    "headings or data": (
        ("scenarios", "7203,6758\n1.5,-2\n", GAINS),
        {"header_row=1": [[1.5, -2]], "header_row=0": [[7203, 6758], [1.5, -2]]},
    ),
    "currencies": (
        ("positions", "Account,Symbol,Currency,Market Value\nx,A,USD,10\nx,A,JPY,1500\n", {}),
        {"factor=Symbol,Currency": [[10, 1500]], "factor=Symbol": [[1510]]},
    ),
    "risk types": (
        ("positions", "Portfolio,RiskType,Qualifier,Amount\nx,Delta,A,10\nx,Vega,A,3\nx,Vega,A,1\n", {}),
        {
            "factor=Qualifier,RiskType": [[10, 4]],
            "factor=Qualifier": [[14]],
            "where=RiskType:Delta": [[10]],
            "where=RiskType:Vega": [[4]],
        },
    ),
    "risk types of two members": (
        ("positions", "Desk,Risk Type,Underlying,Amount\nx,Delta,A,10\ny,Vega,A,3\n", {}),
        {
            "factor=Underlying,Risk Type": [[10, 0], [0, 3]],
            "factor=Underlying": [[10], [3]],
            "where=Risk Type:Delta": [[10]],
            "where=Risk Type:Vega": [[3]],
        },
    ),
    "two sizes": (
        ("positions", "Member,Ticker,Delta,Gamma\nx,A,1,5\nx,B,2,6\n", {}),
        {"quantity=Delta": [[1, 2]], "quantity=Gamma": [[5, 6]]},
    ),
    "a total that does not add up": (
        ("positions", "Account,Symbol,Market Value\nx,A,10\nx,B,20\nx,Account Total,35\n", {}),
        {"totals=drop": [[10, 20]], "totals=keep": [[10, 20, 35]]},
    ),
    "a gap in positions": (("positions", "Member,A,B\nx,1,\n", {}), {"missing=drop": [[1, 0]]}),
    "a side": (("positions", "Member,Factor,Side,Qty\nx,A,buy,-1\nx,B,sell,2\n", {}), {"ignore=Side": [[-1, 2]]}),
    "no heading": (("positions", "Member,A,,C\nx,1,2,3\n", {}), {"ignore=column C": [[1, 3]]}),
    "a decimal mark": (("positions", "Member;A\nx;1.200\n", {}), {"decimal=point": [[1.2]], "decimal=comma": [[1200]]}),
    "sheets": (
        ("positions", workbook(Mon=[["Member", "A"], ["x", 1]], Tue=[["Member", "A"], ["x", 2]]), {}),
        {"sheet=Mon": [[1]], "sheet=Tue": [[2]]},
    ),
    "asymmetry": (("matrix", ",A,B\nA,1,0.2\nB,0.4,1\n", {}), {"repair=nearest": [[1, 0.3], [0.3, 1]]}),
}


def numbers(kind, reply):
    return reply.matrix if kind == "matrix" else reply.model.data if kind == "scenarios" else reply.portfolio.positions


@pytest.mark.parametrize("case", CASES)
def test_every_choice_gives_the_right_numbers(case):
    (kind, file, options), expected = CASES[case]
    offered = {" ".join(map("=".join, c.options.items())): c.options for c in refused(kind, file, **options).choices}
    assert offered.keys() == expected.keys()
    for name, choice in offered.items():
        np.testing.assert_allclose(numbers(kind, read(kind, file, **options | choice)), expected[name], err_msg=name)


@pytest.mark.skipif(not (SHARED / "data" / "us-financials").is_dir(), reason="the prices are not beside the project")
def test_a_real_history_with_a_default():
    file = (SHARED / "data" / "us-financials" / "prices.csv").read_bytes()
    reply = read("scenarios", file, **PRICES | refused("scenarios", file, **PRICES).choices[0].options)
    lehman, day = np.array(reply.model.data)[:, reply.model.names.index("LEH")], reply.dates.index("2008-09-16")
    assert (lehman[day], lehman[day + 1 :].any(), len(reply.dates)) == (-1, False, file.count(b"\n") - 2)
