"""Every kind of term, and every pair of kinds, in every method: solved rightly, or not accepted."""

from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import get_args

import numpy as np
import pytest
from scipy import optimize

from msrm.risk.allocation import methods
from msrm.risk.allocation.problem import AllocationProblem, Method
from msrm.risk.losses.base import Exponentials, Hinges, Loss, Term
from msrm.risk.models.mean_variance_mixture import gaussian
from msrm.risk.numerics.points import Stream
from msrm.risk.types import IllPosedError

MODEL = gaussian(np.array([0.1, 0, -0.1]), np.array([[1, 0, 0], [0.4, 0.7, 0], [-0.2, 0.3, 0.9]]))
DRAWS = MODEL.sample(Stream(3, "sobol", 7).scores(2**14))
# With bounds and a risk tolerance, even a loss that is flat in some direction has one least total.
LOWER, UPPER, RISK_TOLERANCE = np.array([-2, -1.5, -1]), np.array([3, 3.5, 4]), 0.3
HINGES = {
    Term.MEMBER_HINGE: (np.eye(3), np.array([0.5, 0.7, 0.6])),
    Term.POOLED_HINGE: (np.ones((1, 3)), 0.4),
    Term.OBLIQUE_HINGE: (np.array([[1, 1, 0], [0, 0.5, 2], [1, 0, 1], [1, 2, 3]]), 0.3),
}
FIELDS = {
    Term.MEMBER_SLOPE: {"slopes": np.array([0.1, 0.2, 0.15])},
    Term.POOLED_SLOPE: {"pooled_slope": 0.5},
    Term.SQUARE: {"square": 1.0},
    # A convex loss has no coupling without squares.
    Term.COUPLING: {"square": 1.0, "coupling": 0.6},
    Term.EXPONENTIAL: {"exponentials": Exponentials(np.array([0.5, 0.7, 0.6]), -1.0)},
    Term.POOLED_EXPONENTIAL: {"pooled_exponential": Exponentials(np.array([0.3]), -1.0)},
}
KINDS = [*combinations(Term, 1), *combinations(Term, 2)]


def problem_of(kinds):
    hinges = [HINGES[kind] for kind in kinds if kind in HINGES]
    fields = {"slopes": np.zeros(3)} | {name: value for kind in kinds for name, value in FIELDS.get(kind, {}).items()}
    loss = Loss(hinges=Hinges.of(*hinges) if hinges else None, **fields)
    assert loss.terms >= set(kinds)
    return AllocationProblem(MODEL, loss, 0.1, RISK_TOLERANCE, LOWER, UPPER)


def slack(problem, allocation):
    return problem.threshold + RISK_TOLERANCE * allocation.sum() - problem.loss(DRAWS - allocation).mean()


@cache
def least_total(kinds):
    """By SciPy, on the loss's values at fixed draws."""
    constraint = {"type": "ineq", "fun": lambda m: slack(problem, m)}
    problem, bounds = problem_of(kinds), optimize.Bounds(LOWER, UPPER)
    return optimize.minimize(np.sum, np.zeros(3), bounds=bounds, constraints=constraint, options={"eps": 1e-4}).fun


@pytest.mark.parametrize("kinds", KINDS, ids="+".join)
@pytest.mark.parametrize("method", get_args(Method))
def test_a_method_is_right_or_refuses(method, kinds):
    problem, options = problem_of(kinds), methods.default_options(method)
    options = replace(options, points=512, shifts=8) if method in methods.SAMPLING else replace(options, rtol=1e-3)
    if not methods.accepts(method, problem.loss):
        with pytest.raises(IllPosedError, match="kinds of term"):
            methods.check(problem, method, options)
        return
    methods.check(problem, method, options)
    with np.errstate(all="ignore"):
        solution = methods.solve(problem, method, options)
    within = 0.05 if method in methods.SAMPLING else 5e-3
    assert solution.total == pytest.approx(least_total(kinds), abs=within)
    assert slack(problem, solution.allocation) == pytest.approx(0, abs=within)


def test_what_is_accepted():
    accepted = {m: [kinds for kinds in KINDS if methods.accepts(m, problem_of(kinds).loss)] for m in get_args(Method)}
    assert all(accepted[method] == KINDS for method in accepted if method not in methods.SAMPLING)
    assert all((Term.MEMBER_HINGE, Term.OBLIQUE_HINGE) in accepted[method] for method in methods.SAMPLING)
