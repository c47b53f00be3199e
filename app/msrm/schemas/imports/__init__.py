"""`POST /v1/imports/...`: a file in, a part of a request out. `join` makes one request of several."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from msrm.schemas.common.base import Reply, Schema
from msrm.schemas.imports.holdings import import_holdings, import_trades
from msrm.schemas.imports.joins.request import EXAMPLE, JoinRequest
from msrm.schemas.imports.joins.translate import join
from msrm.schemas.imports.options import (
    HoldingsOptions,
    MatrixOptions,
    PositionsOptions,
    ScenariosOptions,
    TradesOptions,
)
from msrm.schemas.imports.reply import (
    HoldingsReply,
    JoinReply,
    MatrixReply,
    PositionsReply,
    ScenariosReply,
    TradesReply,
)
from msrm.schemas.imports.translate import import_matrix, import_positions, import_scenarios
from msrm.schemas.wire.parsing import parse

__all__ = ["IMPORTS", "HoldingsReply", "JoinReply", "MatrixReply", "PositionsReply", "ScenariosReply", "TradesReply"]

OptionsT = TypeVar("OptionsT", bound=Schema)
ReplyT = TypeVar("ReplyT", bound=Reply)


@dataclass(frozen=True)
class Import(Generic[OptionsT, ReplyT]):
    """One kind of file. A refusal by `read` points at the option that settles it, such as `/decimal`, or nowhere."""

    summary: str
    options: type[OptionsT]
    reply: type[ReplyT]
    read: Callable[[bytes, OptionsT], ReplyT]
    example: str
    # The schema of the body, if that is JSON and not a file.
    request: type[Schema] | None = None


class _NoOptions(Schema):
    pass


IMPORTS: dict[str, Import[Any, Any]] = {
    "positions": Import(
        "Read positions from a file",
        PositionsOptions,
        PositionsReply,
        import_positions,
        "Member,Equity,Rates\nAlder,120,-40\nBirch,-75,60\n",
    ),
    "holdings": Import(
        "Read holdings of shares, futures and options from a file",
        HoldingsOptions,
        HoldingsReply,
        import_holdings,
        "Member,Underlying,Type,Strike,Expiry,Quantity,Multiplier,Volatility,Volatility factor\n"
        "Alder,Index,Put,4800,2026-03-20,-60,100,22%,Vol\nAlder,Index,Future,,2026-03-20,-20,50,,\n",
    ),
    "trades": Import(
        "Read sets of trades to try from a file",
        TradesOptions,
        TradesReply,
        import_trades,
        "Set,Member,Factor,Amount\nHedge,Alder,Equity,-60\nSwitch,Birch,Equity,20\nSwitch,Birch,Rates,-20\n",
    ),
    "matrix": Import(
        "Read a correlation or covariance matrix from a file",
        MatrixOptions,
        MatrixReply,
        import_matrix,
        ",Equity,Rates\nEquity,1,\nRates,-0.3,1\n",
    ),
    "scenarios": Import(
        "Read scenarios or prices from a file",
        ScenariosOptions,
        ScenariosReply,
        import_scenarios,
        "Date,Equity,Rates\n2025-01-02,100.0,98.5\n2025-01-03,101.5,98.2\n2025-01-06,99.8,98.9\n",
    ),
    "join": Import(
        "Join several imports into the parts of one request",
        _NoOptions,
        JoinReply,
        lambda body, _: join(parse(JoinRequest, body)),
        json.dumps(EXAMPLE),
        JoinRequest,
    ),
}
