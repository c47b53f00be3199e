"""`POST /v1/tail-risk`: VaR, CVaR, and what they are made of."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from msrm import __version__
from msrm.errors import refusal
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import Sequence
from msrm.risk.types import Note
from msrm.risk.var_cvar.conditional.delta_gamma import QuadraticBook
from msrm.risk.var_cvar.conditional.european_book import EuropeanBook
from msrm.risk.var_cvar.conditional.sampler import ConditionalSampler
from msrm.risk.var_cvar.methods import linear_tail
from msrm.risk.var_cvar.result import CONTRIBUTIONS, EstimateVector, TailOptions, TailRisk
from msrm.risk.var_cvar.rqmc import simulate_tail
from msrm.schemas.common.base import Confidence, Estimate, NamedEstimate, Schema, Seed, caveats, finite, pointing_at
from msrm.schemas.common.books import EXAMPLE_MARKET, DeltaGammaBook, LinearBook, OptionsBook
from msrm.schemas.common.portfolio import build_members
from msrm.schemas.operation import Operation
from msrm.schemas.tail_risk.reply import TailDiagnostics, TailRiskReply, TailSensitivities

# One in a million, on either side.
_RAREST = 1e-6


class TailSolver(Schema):
    rtol: Annotated[float, Field(strict=True, ge=1e-15, le=0.5)] = 1e-3
    """The half-width of VaR and of CVaR, relative to the larger of its size and the loss's standard deviation.
    Contributions and sensitivities get five times that, relative to the largest of their kind."""
    confidence: Confidence = 0.95
    seed: Seed = 0
    sequence: Sequence = "sobol"
    """Scrambled Sobol points, or plain random ones for comparison."""


class TailRiskRequest(Schema):
    book: Annotated[OptionsBook | DeltaGammaBook | LinearBook, Field(discriminator="type")]
    level: Annotated[float, Field(strict=True, ge=_RAREST, le=1 - _RAREST)]
    """0.975 means the worst 2.5 %."""
    solver: TailSolver = TailSolver()


@dataclass(frozen=True)
class _Plan:
    """`positions` names the contributions, and `factors` the sensitivities that come by name."""

    solve: Callable[[], TailRisk]
    positions: list[str]
    factors: list[str]
    notes: list[Note]


def prepare(request: TailRiskRequest) -> Callable[[], TailRiskReply]:
    book, solver = request.book, request.solver
    options = TailOptions(request.level, solver.rtol, solver.confidence, solver.seed, solver.sequence)
    if isinstance(book, OptionsBook):
        plan = _options(book, options)
    elif isinstance(book, DeltaGammaBook):
        plan = _delta_gamma(book, options)
    else:
        plan = _linear(book, options)
    if options.level < 0.5:
        message = (
            f"A level of {options.level:g} averages the worst {100 * options.tail:g} % of outcomes. "
            f"For the worst {100 * options.level:g} %, give {options.tail:g}."
        )
        plan.notes.append(Note("level_below_half", message))
    return lambda: _answer(plan, options)


def _options(book: OptionsBook, options: TailOptions) -> _Plan:
    market, contracts, notes = book.build()
    names = book.option_names()
    for index, (name, option, contract) in enumerate(zip(names, book.options, contracts, strict=True)):
        if option.kind not in ("call", "put"):
            message = (
                f"{name!r} is of kind {option.kind}, which has no closed-form value at the horizon. "
                "Send this book to /v1/loss-probability, which simulates it."
            )
            raise refusal(f"/book/options/{index}/kind", "needs_nested_simulation", message)
        if contract.maturity < book.horizon:
            message = (
                f"{name!r}, a {option.kind} on {option.asset!r}, expires at {option.maturity:.10g}, before the horizon "
                f"of {book.horizon:.10g}. Shorten the horizon, or use /v1/loss-probability, which follows the path."
            )
            raise refusal(f"/book/options/{index}/maturity", "expires_before_horizon", message)
    return _Plan(
        lambda: simulate_tail(ConditionalSampler(EuropeanBook(market, contracts), options), options),
        names,
        [asset.name for asset in book.assets],
        notes,
    )


def _delta_gamma(book: DeltaGammaBook, options: TailOptions) -> _Plan:
    quadratic, root, notes = book.build()
    names, constant = book.factor_names(), "constant"
    while constant in names:
        constant += "_"

    def solve() -> TailRisk:
        built = QuadraticBook(book.constant, np.array(book.linear), quadratic, np.array(book.mean), root)
        return simulate_tail(ConditionalSampler(built, options), options)

    return _Plan(solve, [*names, constant] if book.constant else names, names, notes)


def _linear(book: LinearBook, options: TailOptions) -> _Plan:
    members = build_members(book.portfolio, book.model, "/book")
    with pointing_at("/book/model"):
        return _Plan(linear_tail(members.model, options), members.names, [], members.notes)


def _answer(plan: _Plan, options: TailOptions) -> TailRiskReply:
    start = time.perf_counter()
    result = plan.solve()
    shares = result.parts[CONTRIBUTIONS]
    sensitivities: dict[str, Any] = {
        kind: _estimates(parts)[0] if kind == "rate" else dict(zip(plan.factors, _estimates(parts), strict=True))
        for kind, parts in result.parts.items()
        if kind != CONTRIBUTIONS
    }
    return TailRiskReply(
        var=_estimate(result.var),
        cvar=_estimate(result.cvar),
        contributions=[
            NamedEstimate.around(value, width, name=name)
            for name, value, width in zip(plan.positions, shares.values, shares.half_widths, strict=True)
        ],
        sensitivities=TailSensitivities(**sensitivities),
        diagnostics=TailDiagnostics(
            method=result.method,
            converged=result.converged,
            interval="sampling" if result.method == "scenarios" else "numerical",
            level=options.level,
            standard_deviation=finite(result.sd),
            points=result.points,
            replications=result.replications,
            evaluations=result.evaluations,
            tail_scenarios=result.tail_scenarios,
            seed=options.seed,
            seconds=time.perf_counter() - start,
            version=__version__,
        ),
        warnings=caveats([*plan.notes, *result.notes]),
    )


def _estimate(found: Interval) -> Estimate:
    return Estimate(value=found.value, ci=(found.low, found.high) if math.isfinite(found.half_width) else None)


def _estimates(parts: EstimateVector) -> list[Estimate]:
    return [Estimate.around(value, width) for value, width in zip(parts.values, parts.half_widths, strict=True)]


_EXAMPLES: dict[str, dict[str, Any]] = {
    "A long put, and short calls on a second share": {
        "book": {
            **EXAMPLE_MARKET,
            "options": [
                {"kind": "put", "asset": "ACME", "strike": 95, "maturity": 0.25, "quantity": 100},
                {"kind": "call", "asset": "BOLT", "strike": 42, "maturity": 0.5, "quantity": -200},
            ],
        },
        "level": 0.975,
    },
    "Delta-gamma": {
        "book": {
            "type": "delta_gamma",
            "names": ["level", "slope"],
            "constant": 0.1,
            "linear": [2, -1],
            "quadratic": [[1, 0.3], [0.3, -0.5]],
            "mean": [0, 0],
            "covariance": [[0.04, 0.01], [0.01, 0.02]],
        },
        "level": 0.99,
    },
    "A linear book with a hedge": {
        "book": {
            "type": "linear",
            "portfolio": {"names": ["long", "hedge", "credit"], "positions": [[5e6, 0], [-2e6, 0], [0, 1e6]]},
            "model": {
                "type": "gaussian",
                "mean": [0, 0],
                "covariance": [[4e-4, 1e-4], [1e-4, 2e-4]],
                "values": "gains",
            },
        },
        "level": 0.975,
    },
    "Heavy tails": {
        "book": {
            "type": "linear",
            "model": {
                "type": "t_copula",
                "names": ["rates", "credit"],
                "correlation": [[1, 0.5], [0.5, 1]],
                "dof": 6,
                "margins": {"dof": [5, 4], "scale": [1, 2]},
            },
        },
        "level": 0.975,
        "solver": {"rtol": 0.01},
    },
}

OPERATION: Operation[TailRiskRequest, TailRiskReply] = Operation(
    kind="tail_risk",
    path="/v1/tail-risk",
    summary="VaR and CVaR of a book, with contributions and sensitivities",
    request=TailRiskRequest,
    reply=TailRiskReply,
    prepare=prepare,
    examples=_EXAMPLES,
)
