"""`POST /v1/tail-risk`: VaR, CVaR, and what they are made of."""

from collections.abc import Callable

import numpy as np

from msrm.errors import refusal
from msrm.risk.models.base import Model
from msrm.risk.types import Note
from msrm.risk.var_cvar.methods import linear_tail
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions, TailRisk
from msrm.schemas.common.base import pointing_at
from msrm.schemas.common.books import OptionsBook
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.operation import Operation
from msrm.schemas.portfolio.members import Members, build_members
from msrm.schemas.portfolio.resampling import ByPath, check_resamples, with_history
from msrm.schemas.tail_risk.books import DeltaGammaBook
from msrm.schemas.tail_risk.reply import TailRiskReply
from msrm.schemas.tail_risk.request import TailRiskRequest
from msrm.schemas.tail_risk.tables import display
from msrm.schemas.tail_risk.translate import Plan, answer


def prepare(request: TailRiskRequest) -> Callable[[], TailRiskReply]:
    book, solver = request.book, request.solver
    options = TailOptions(request.level, solver.rtol, solver.confidence, solver.seed, solver.sequence)
    members = None
    if isinstance(book, OptionsBook):
        plan = _options(book, options)
    elif isinstance(book, DeltaGammaBook):
        plan = _delta_gamma(book, options)
    else:
        members = build_members(book.portfolio, book.model, "/book")
        plan = _linear(members, options)
    check_resamples(members, solver)
    if options.level < 0.5:
        message = (
            f"A level of {options.level:g} averages the worst {100 * options.tail:g} % of outcomes. "
            f"For the worst {100 * options.level:g} %, give {options.tail:g}."
        )
        plan.notes.append(Note("level_below_half", message))
    return lambda: with_history(answer(plan, options), members, solver, lambda model: _values(model, options))


def _options(book: OptionsBook, options: TailOptions) -> Plan:
    # Imported here, so that a command that asks for something else does not wait for the option pricers.
    from msrm.risk.var_cvar.conditional.methods import european_tail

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
    return Plan(lambda: european_tail(market, contracts, options), names, [asset.name for asset in book.assets], notes)


def _delta_gamma(book: DeltaGammaBook, options: TailOptions) -> Plan:
    from msrm.risk.var_cvar.conditional.methods import delta_gamma_tail

    quadratic, root, notes = book.build()
    names, constant = book.factor_names(), "constant"
    while constant in names:
        constant += "_"

    def solve() -> TailRisk:
        return delta_gamma_tail(book.constant, np.array(book.linear), quadratic, np.array(book.mean), root, options)

    return Plan(solve, [*names, constant] if book.constant else names, names, notes)


def _linear(members: Members, options: TailOptions) -> Plan:
    def checked() -> Callable[[], TailRisk]:
        with pointing_at("/book/model"):
            return linear_tail(members.model, options)

    solve = (lambda: checked()()) if members.is_slow_to_revalue else checked()
    return Plan(solve, members.names, [], list(members.notes))


def _values(model: Model, options: TailOptions) -> ByPath:
    found = linear_tail(model, options)()
    return {"var": found.var.value, "cvar": found.cvar.value, "contributions": found.parts[CONTRIBUTIONS].values}


OPERATION: Operation[TailRiskRequest, TailRiskReply] = Operation(
    kind="tail_risk",
    path="/v1/tail-risk",
    summary="VaR and CVaR of a book, with contributions and sensitivities",
    request=TailRiskRequest,
    reply=TailRiskReply,
    prepare=prepare,
    display=display,
    examples=packaged_examples(
        {
            "A long put, and short calls on a second share": "tail-risk-two-shares",
            "Delta-gamma": "tail-risk-delta-gamma",
            "A linear book with a hedge": "tail-risk-hedge",
            "Heavy tails": "tail-risk-t-copula",
        }
    ),
)
