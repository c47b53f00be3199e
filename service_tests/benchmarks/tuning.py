"""The fit of the contours' tuning tables, which change an estimate's variance and never its mean.

A contour has four settings, each with a value and a slope in the number of points, for light tails and for heavy ones.
That is 16 numbers for the lattices, and 16 for Sobol points. A table's score is the mean log10 of the relative error of
a pair's value and slopes, over 294 random quadrants of Gaussian, NIG and variance gamma pairs, with 8 shifts. A compass
search lowers it from the table in use. Both tables are then scored on 294 other quadrants, which is what says whether
to take the new numbers into `risk/fourier/tuning.py`.
"""

from dataclasses import replace

import numpy as np

from msrm.risk.fourier.bivariate import JJ, KK, VV, integrate_pairs
from msrm.risk.fourier.point_sets import LATTICE, SOBOL, Randomisation
from msrm.risk.fourier.quadrants import SLOPE_K, Pairs, QuadrantChoice
from msrm.risk.fourier.standardised import Standardised
from msrm.risk.models.mean_variance_mixture import mixture
from msrm.risk.models.mixing.base import Constant
from msrm.risk.models.mixing.gamma import Gamma
from msrm.risk.models.mixing.inverse_gaussian import InverseGaussian

LAWS = [Constant()] * 3 + [InverseGaussian(0.2), InverseGaussian(1.0), InverseGaussian(3.0), Gamma(0.5)]
FAMILIES = {"lattice": (LATTICE, (32, 88, 224, 576)), "Sobol": (SOBOL, (64, 1024))}
SETTINGS = ("order", "depth", "width_factor", "edge_share")
MEMBERS, SHIFTS, EXACT_POINTS = 7, 8, 16384
# No solve asks for more digits, so no table is rewarded for them.
ENOUGH = 1e-10
STEPS, WORTHWHILE = (0.2, 0.1, 0.05), 0.004


def quadrants(seed):
    """For each law, the pairs of a book on three factors, and their values and slopes."""
    rng, books = np.random.default_rng(seed), []
    for law in LAWS * 2:
        drift = rng.normal(0, 0.3, MEMBERS) * (law.kappa > 0)
        model = mixture(-drift, drift, rng.normal(size=(MEMBERS, 3)), law)
        pairs = Pairs.of(model, Standardised.of(model), np.array(np.triu_indices(MEMBERS, 1)))
        choice = QuadrantChoice.at(pairs, model.sd * rng.normal(rng.uniform(0, 2), 0.6, MEMBERS), None)
        books.append((choice, integrated(choice, LATTICE, EXACT_POINTS)[0]))
    return books


def integrated(choice, point_set, points):
    means, covariances = integrate_pairs(
        choice, None, np.full(len(choice.pairs), points), Randomisation(point_set, SHIFTS, points)
    )
    return means[:, : SLOPE_K + 1], covariances[:, [VV, JJ, KK]]


def score(point_set, sizes, tuning, books):
    logs = []
    for choice, exact in books:
        for points in sizes:
            means, variances = integrated(choice, replace(point_set, tuning=tuning), points)
            # The scatter of the shifts cannot show a region that all of them missed, and the true error does.
            squares = (variances + np.square(means - exact)) / (np.square(exact) + 1e-24)
            logs.append(np.log10(np.sqrt(squares.mean(axis=1)) + ENOUGH))
    return np.mean(logs)


def fitted(point_set, sizes, books):
    tuning = point_set.tuning
    best = score(point_set, sizes, tuning, books)
    for step in STEPS:
        improved = True
        while improved:
            improved = False
            for move in step * np.vstack([np.eye(tuning.size), -np.eye(tuning.size)]):
                trial = np.round(tuning + move.reshape(tuning.shape), 2)
                while (found := score(point_set, sizes, trial, books)) < best - WORTHWHILE:
                    tuning, best, improved, trial = trial, found, True, np.round(trial + move.reshape(tuning.shape), 2)
    return tuning


if __name__ == "__main__":
    training, held_out = quadrants(0), quadrants(1)
    print("| points | sizes | the table in use | the one found | its numbers |\n" + "| --- " * 5 + "|")
    for name, (point_set, sizes) in FAMILIES.items():
        tuning = fitted(point_set, sizes, training)
        before, after = (score(point_set, sizes, table, held_out) for table in (point_set.tuning, tuning))
        changed = [
            f"`{setting}=Setting({', '.join(f'{number:g}' for number in row)})`"
            for setting, row, used in zip(SETTINGS, tuning, point_set.tuning, strict=True)
            if not np.array_equal(row, used)
        ]
        numbers = ", ".join(changed) or "The same"
        print(f"| {name} | {sizes[0]} to {sizes[-1]:,} | {before:.2f} | {after:.2f} | {numbers} |", flush=True)
