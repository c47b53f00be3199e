"""A linear program of hinges, by a primal-dual interior-point method with Mehrotra's predictor and corrector.

With `y = (directions @ m)[hinge]`, the expected loss less its limit is

    G = costs . shortfall - slopes . m + constant,    shortfall - surplus = kinks - y,    shortfall, surplus >= 0.

Either `sum(m)` is minimised subject to `G = 0`, or `G` subject to `sum(m) = total`. Both have the dual conditions

    short + covered = loss_weight * costs,
    directions' short + loss_weight * slopes + (the bounds' multipliers) = total_weight,

where the objective's weight is 1 and the other is the constraint's multiplier. `short` is complementary to `surplus`,
and `covered` to `shortfall`. All but `m` and that multiplier are eliminated from a Newton step, so it costs one pass
over the hinges and one system of the members' size. The elimination is derived here.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from msrm.risk.allocation.sampling.directions import gram, sparse_rows
from msrm.risk.types import Floats, Ints, Mask

# A solve takes about 20, and up to 100 where the constraint leaves no interior.
_MAX_ITERATIONS = 200
# The share of the way to the edge of the positive orthant that a step goes.
_STEP_SHARE = 0.98
# Added to the unit diagonal of the scaled system: a few roundings, so that a flat direction stays where it is.
_RIDGE = 1e-14


@dataclass(frozen=True)
class HingeProgram:
    """`directions` is hinges by members. `hinge`, `costs` and `kinks` have one entry a kink; a hinge may have many."""

    directions: sparse.csr_array
    hinge: Ints
    costs: Floats
    kinks: Floats
    slopes: Floats
    constant: float
    lower: Floats
    upper: Floats
    total: float | None


@dataclass(frozen=True)
class HingeSolution:
    """`point` is inside the set of optima, where that is more than a point.

    `shares` is how much of each kink's cost counts as a shortfall in the subgradient that proves it. `balanced` marks
    the kinks on which every optimum lies, and `held` the members that are at a bound in every optimum.
    """

    point: Floats
    shares: Floats
    balanced: Mask
    held: Mask
    converged: bool


def solve_hinge_program(program: HingeProgram, start: Floats, lengths: Floats, gap: float) -> HingeSolution:
    """Stops when each complementary product is about `gap` times its cost and its length. `lengths` is (members,)."""
    state = _InteriorPoint(program, start, lengths)
    for _ in range(_MAX_ITERATIONS):
        if converged := state.error <= gap:
            break
        state.step()
    return state.solution(converged)


class _InteriorPoint:
    """`primal` stacks (surplus, shortfall, distance to each bound), and `dual` (short, covered, bound's multiplier)."""

    def __init__(self, program: HingeProgram, start: Floats, lengths: Floats) -> None:
        self.program, directions, lower, upper = program, program.directions, program.lower, program.upper
        self.rows, self.transposed, self.movable = sparse_rows(directions), directions.T.tocsr(), lower < upper
        floors, caps = (np.flatnonzero(np.isfinite(bound) & self.movable) for bound in (lower, upper))
        self.bounded, self.signs = np.append(floors, caps), np.repeat([1.0, -1.0], [len(floors), len(caps)])
        inset = np.minimum(lengths.max(), (upper - lower) / 2)
        self.point = np.clip(start, lower + inset, upper - inset)
        spans, over = (directions @ lengths)[program.hinge], program.kinks - (directions @ self.point)[program.hinge]
        distances = np.append((self.point - lower)[floors], (upper - self.point)[caps])
        steepest = float((self._gathered(program.costs) + program.slopes).max())
        self.loss_weight, self.total_weight = (1 / steepest, 1.0) if program.total is None else (1.0, steepest)
        self.primal = np.concatenate([np.maximum(-over, 0) + spans.max(), np.maximum(over, 0) + spans.max(), distances])
        self.costs = np.concatenate([program.costs, program.costs, np.full(len(distances), steepest)])
        self.spans = np.concatenate([spans, spans, lengths[self.bounded]])
        self.dual = self.loss_weight * self.costs / 2
        self.dual[2 * len(spans) :] *= spans.max() / distances
        # A step of length t leaves 1 - t of the error in every linear condition.
        self.infeasibility = 1.0

    def gap(self, primal: Floats, dual: Floats) -> float:
        """The central path is weighted by the costs, so that light kinks are placed as finely as heavy ones."""
        return float(np.mean(primal * dual / self.costs))

    @property
    def error(self) -> float:
        return max(self.gap(self.primal / self.spans, self.dual) / self.loss_weight, self.infeasibility)

    def _parts(self, stacked: Floats) -> tuple[Floats, Floats, Floats]:
        kinks = len(self.program.costs)
        return stacked[:kinks], stacked[kinks : 2 * kinks], stacked[2 * kinks :]

    def _gathered(self, values: Floats) -> Floats:
        """`directions' values`, from one value a kink to one a member."""
        return np.asarray(self.transposed @ np.bincount(self.program.hinge, values, self.transposed.shape[1]))

    def _at_members(self, values: Floats) -> Floats:
        return np.bincount(self.bounded, values, len(self.point)).astype(float)

    def step(self) -> None:
        """One factorisation, the predictor, and the corrector that is taken."""
        program, costs, free = self.program, self.program.costs, np.append(self.movable, True)
        surplus, shortfall, distance = self._parts(self.primal)
        short, covered, multiplier = self._parts(self.dual)
        ratio = shortfall / covered
        stiffness = 1 / (ratio + surplus / short)
        pull = stiffness * ratio * costs
        by_hinge = np.bincount(program.hinge, stiffness, self.transposed.shape[1]).astype(float)
        hessian = gram(self.rows, by_hinge, len(self.point))
        hessian += np.diag(self._at_members(multiplier / distance))
        if program.total is None:
            border, corner = -self._gathered(pull) - program.slopes, -float((pull * costs) @ (surplus / short))
        else:
            border, corner = np.ones(len(hessian)), 0.0
        scale = 1 / np.sqrt(np.maximum(hessian.diagonal(), _RIDGE * hessian.max() * (hessian.diagonal() == 0)))
        scale = np.append(scale, 1 / np.abs(border * scale)[self.movable].max())[free]
        system = np.block([[hessian, border[:, None]], [border, corner]])[np.ix_(free, free)] * scale * scale[:, None]
        system[np.diag_indices(len(system) - 1)] += _RIDGE
        stationarity = self._gathered(short) + self.loss_weight * program.slopes - self.total_weight
        stationarity += self._at_members(self.signs * multiplier)
        excess = costs @ shortfall - program.slopes @ self.point + program.constant

        def newton(change: Floats) -> tuple[Floats, float, Floats, Floats]:
            """The moves of (m, the multiplier, primal, dual) that change each complementary product by this much."""
            of_surplus, of_shortfall, of_distance = self._parts(change)
            drift = stiffness * (of_surplus / short - of_shortfall / covered)
            right = stationarity + self._gathered(drift) + self._at_members(self.signs * of_distance / distance)
            if program.total is None:
                last = -excess - costs @ (of_shortfall / covered + ratio * drift)
            else:
                last = program.total - self.point.sum()
            solved = np.zeros(len(free))
            solved[free] = scale * np.linalg.solve(system, scale * np.append(right, last)[free])
            move, weight = solved[:-1], float(solved[-1])
            shorter = drift - stiffness * (program.directions @ move)[program.hinge]
            more_covered = -shorter
            if program.total is None:
                shorter = shorter + weight * pull
                more_covered += weight * stiffness * costs * surplus / short
            further = self.signs * move[self.bounded]
            dual = np.concatenate([shorter, more_covered, (of_distance - multiplier * further) / distance])
            return move, weight, (change - self.primal * dual) / self.dual, dual

        products, now = self.primal * self.dual, self.gap(self.primal, self.dual)
        _, _, primal, dual = newton(-products)
        forward, backward = _step_length(self.primal, primal), _step_length(self.dual, dual)
        centring = min(self.gap(self.primal + forward * primal, self.dual + backward * dual) / now, 1) ** 3
        # The second-order term is that of the step that could be taken. In full it can throw a point off the path.
        second_order = forward * backward * primal * dual
        move, weight, primal, dual = newton(centring * now * self.costs - products - second_order)
        forward, backward = _step_length(self.primal, primal), _step_length(self.dual, dual)
        self.point, self.primal = self.point + forward * move, self.primal + forward * primal
        self.dual = self.dual + backward * dual
        self.infeasibility *= 1 - min(forward, backward)
        if program.total is None:
            self.loss_weight += backward * weight
        else:
            self.total_weight += backward * weight

    def solution(self, converged: bool) -> HingeSolution:
        # Of each complementary pair, one member tends to 0 and the other does not.
        on_surplus, on_shortfall, on_bound = (
            part < 1 for part in self._parts(self.loss_weight * self.costs * self.primal / (self.spans * self.dual))
        )
        short, covered, _ = self._parts(self.dual)
        held = ~self.movable | (self._at_members(on_bound.astype(float)) > 0)
        return HingeSolution(self.point, short / (short + covered), on_surplus & on_shortfall, held, converged)


def _step_length(values: Floats, moves: Floats) -> float:
    """At most 1, and short of where one of the positive `values` would reach 0."""
    return _STEP_SHARE / max(-float((moves / values).min()), _STEP_SHARE)
