"""How long imports and fits take, on synthetic data of the sizes that a clearing house brings.

Each is timed in process on one thread, and the lesser of two runs is shown. An import gives Python lists, ready for a
request, and checks every cell. pandas, which is there for scale, gives an array and checks nothing.
"""

import io
import os
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

import msrm
from service_tests.tables.files import workbook


def text(matrix, heading=""):
    saved = io.BytesIO()
    np.savetxt(saved, matrix, fmt="%.4f", delimiter=",", header=heading, comments="")
    return saved.getvalue()


def work():
    rng = np.random.default_rng(0)
    names = [f"f{number}" for number in range(140)]
    returns = np.sqrt(rng.wald(1, 1, (2500, 1))) * (rng.standard_normal((2500, 140)) + rng.standard_normal((2500, 1)))
    prices = (100 * np.cumprod(1 + returns / 200, axis=0)).round(4)
    days = np.busday_offset("2015-01-02", np.arange(2500)).astype(str)
    rows = [["Date", *names], *([day, *row] for day, row in zip(days.tolist(), prices.tolist(), strict=True))]
    history = "\n".join(",".join(map(str, row)) for row in rows).encode()
    yield "Import 2,500 x 140 prices, CSV", partial(msrm.import_scenarios, history, values="prices")
    yield "The same, xlsx", partial(msrm.import_scenarios, workbook(Prices=rows), values="prices")
    scenarios = text(rng.standard_normal((50_000, 74)), ",".join(names[:74]))
    yield "Import 50,000 x 74 scenarios, CSV", partial(msrm.import_scenarios, scenarios, values="gains")
    yield "The same by pandas", lambda: pd.read_csv(io.BytesIO(scenarios))
    cube = pd.read_csv(io.BytesIO(scenarios)).to_parquet()
    yield "Import the same, Parquet", partial(msrm.import_scenarios, cube, values="gains")
    held = enumerate(rng.integers(0, 20_000, 100_000).tolist())
    lines = [f"m{row % 74},U{n % 20}260619P{50_000 + n:08},{row % 97 + 1},{10 + n % 30}%" for row, n in held]
    book = "\n".join(["Member,Symbol,Quantity,Volatility", *lines]).encode()
    yield "Import 100,000 holdings of 20,000 options, CSV", partial(msrm.import_holdings, book)
    upper = np.triu(rng.uniform(-1, 1, (500, 500)), 1)
    broken = text(upper + upper.T + np.eye(500))
    yield "Import and repair a 500 x 500 matrix", partial(msrm.import_matrix, broken, repair="nearest")
    for family, title in (("gaussian", "a Gaussian"), ("nig", "an NIG")):
        yield (
            f"Fit {title} to 2,500 x 140",
            partial(msrm.fit, model={"type": "scenarios", "data": returns}, family=family),
        )


def seconds(call):
    began = sum(os.times()[:4])  # With the process that reads a workbook.
    call()
    return sum(os.times()[:4]) - began


def main():
    print("| work | CPU seconds |\n| --- | --- |")
    for title, call in work():
        print(f"| {title} | {min(seconds(call), seconds(call)):.2g} |")


if __name__ == "__main__":
    main()
