"""How long imports and fits take, on synthetic data of the sizes that a clearing house brings."""

import io
import os
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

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
    upper = np.triu(rng.uniform(-1, 1, (500, 500)), 1)
    broken = text(upper + upper.T + np.eye(500))
    yield "Import and repair a 500 x 500 matrix", partial(msrm.import_matrix, broken, repair="nearest")
    for family, title in (("gaussian", "a Gaussian"), ("nig", "an NIG")):
        yield (
            f"Fit {title} to 2,500 x 140",
            partial(msrm.fit, model={"type": "scenarios", "data": returns}, family=family),
        )


def main():
    print("| work | CPU seconds |\n| --- | --- |")
    for title, call in work():
        began = sum(os.times()[:4])  # With the process that reads a workbook.
        call()
        print(f"| {title} | {sum(os.times()[:4]) - began:.2g} |")


if __name__ == "__main__":
    main()
