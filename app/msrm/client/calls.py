"""The calls that are the same in process and over HTTP."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias, TypeVar, cast

import numpy as np
from pydantic import BaseModel
from pydantic_core import to_json

from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.backtest.reply import BacktestReply
from msrm.schemas.common.base import Reply
from msrm.schemas.default_fund.reply import DefaultFundReply
from msrm.schemas.explanation.reply import ExplanationReply
from msrm.schemas.fit.reply import FitReply
from msrm.schemas.imports import HoldingsReply, JoinReply, MatrixReply, PositionsReply, ScenariosReply, TradesReply
from msrm.schemas.imports.joins.market import factors_of
from msrm.schemas.loss_probability.reply import LossProbabilityReply
from msrm.schemas.portfolio.request import Portfolio
from msrm.schemas.tail_risk.reply import TailRiskReply
from msrm.schemas.valuation.reply import ValuationReply
from msrm.tables.errors import as_list

ReplyT = TypeVar("ReplyT", bound=Reply)
Request: TypeAlias = Mapping[str, Any]
File: TypeAlias = bytes | BinaryIO | str | os.PathLike[str]
Option: TypeAlias = str | int | bool | date | float | Iterable[str] | BaseModel | None
# One reply, several, or several by the names of their files.
Replies: TypeAlias = ReplyT | Iterable[ReplyT] | Mapping[str, ReplyT]


def held_factors(portfolio: Any) -> list[str]:
    """The factors that a portfolio, or an import's reply, needs. An invalid one has none, and is refused elsewhere."""
    if isinstance(portfolio, HoldingsReply | TradesReply):
        return portfolio.factors
    if isinstance(portfolio, PositionsReply):
        books = [each.portfolio for each in portfolio.portfolios or ()] or [portfolio.portfolio]
        return list(dict.fromkeys(name for book in books for name in _with_positions(book)))
    with suppress(TypeError, ValueError, KeyError):
        if isinstance(portfolio, Mapping | BaseModel) and dict(portfolio)["instruments"]:
            specs = Portfolio.model_validate({"instruments": dict(portfolio)["instruments"]}).instruments
            return _with_positions(portfolio) + factors_of(specs or ())
    return _with_positions(portfolio)


def _with_positions(portfolio: Any) -> list[str]:
    with suppress(TypeError, ValueError, KeyError):
        if hasattr(portfolio, "columns"):
            factors, positions = portfolio.columns, portfolio.to_numpy()
        else:
            factors, positions = (dict(portfolio)[name] for name in ("factors", "positions"))
        return [
            str(name)
            for name, held in zip(factors, np.count_nonzero(np.asarray(positions, float), axis=0), strict=True)
            if held
        ]
    return []


def _text(value: object) -> str:
    return as_list(value) if isinstance(value, Iterable) and not isinstance(value, str) else str(value)


def _parts(replies: Any) -> list[Any]:
    if isinstance(replies, Mapping):
        return [{**dict(reply), "source": str(source)} for source, reply in replies.items()]
    return [replies] if isinstance(replies, Reply) else list(replies)


class Calls(ABC):
    """A request is a mapping shaped like the JSON, keyword arguments, or both. Its arrays may be NumPy's or frames."""

    def allocate(self, request: Request | None = None, /, **fields: Any) -> AllocationReply:
        """The capital of each member: `POST /v1/allocations`."""
        return cast(AllocationReply, self._ask("allocation", request, fields))

    def default_fund(self, request: Request | None = None, /, **fields: Any) -> DefaultFundReply:
        """The size of a default fund, and each member's contribution: `POST /v1/default-funds`."""
        return cast(DefaultFundReply, self._ask("default_fund", request, fields))

    def tail_risk(self, request: Request | None = None, /, **fields: Any) -> TailRiskReply:
        """VaR, CVaR, contributions and sensitivities: `POST /v1/tail-risk`."""
        return cast(TailRiskReply, self._ask("tail_risk", request, fields))

    def loss_probability(self, request: Request | None = None, /, **fields: Any) -> LossProbabilityReply:
        """The chance that a book of options loses more than a threshold: `POST /v1/loss-probability`."""
        return cast(LossProbabilityReply, self._ask("loss_probability", request, fields))

    def fit(self, request: Request | None = None, /, **fields: Any) -> FitReply:
        """A model of scenarios or of a history: `POST /v1/fits`."""
        return cast(FitReply, self._ask("fit", request, fields))

    def backtest(self, request: Request | None = None, /, **fields: Any) -> BacktestReply:
        """How often a history model's VaR and capital would have been breached: `POST /v1/backtests`."""
        return cast(BacktestReply, self._ask("backtest", request, fields))

    def value(self, request: Request | None = None, /, **fields: Any) -> ValuationReply:
        """What instruments and holdings are worth, and what they lose in each scenario: `POST /v1/valuations`."""
        return cast(ValuationReply, self._ask("valuation", request, fields))

    def explain(self, request: Request | None = None, /, **fields: Any) -> ExplanationReply:
        """Why capital or a default fund changed from `before` to `after`: `POST /v1/explanations`."""
        return cast(ExplanationReply, self._ask("explanation", request, fields))

    def import_positions(self, file: File, /, **options: Option) -> PositionsReply:
        """A portfolio from a CSV, Parquet or workbook file, given by its path, as bytes, or open in binary mode."""
        return cast(PositionsReply, self._import("positions", file, options))

    def import_holdings(self, file: File, /, **options: Option) -> HoldingsReply:
        """Shares, futures and options from such a file. `join_imports` gives them their market."""
        return cast(HoldingsReply, self._import("holdings", file, options))

    def import_trades(self, file: File, /, **options: Option) -> TradesReply:
        """Sets of trades to try from such a file, which is laid out as holdings or as positions are."""
        return cast(TradesReply, self._import("trades", file, options))

    def import_matrix(self, file: File, /, **options: Option) -> MatrixReply:
        """A correlation or covariance matrix from such a file."""
        return cast(MatrixReply, self._import("matrix", file, options))

    def import_scenarios(self, file: File, /, **options: Option) -> ScenariosReply:
        """A model from such a file. `values` is required: "losses", "gains" or "prices".

        As `held`, give the portfolio, its import's reply or its factors' names. Gaps elsewhere then cost nothing.
        """
        held = options.get("held")
        if isinstance(held, BaseModel | Mapping) or hasattr(held, "columns"):
            options["held"] = held_factors(held)
        return cast(ScenariosReply, self._import("scenarios", file, options))

    def join_imports(
        self,
        *,
        positions: Replies[PositionsReply] = (),
        holdings: Replies[HoldingsReply] = (),
        scenarios: Replies[ScenariosReply] = (),
        stress: Replies[ScenariosReply] = (),
        trades: Replies[TradesReply] = (),
    ) -> JoinReply:
        """The parts of one request from several imports, joined by member and by date: `POST /v1/imports/join`."""
        given = {
            "positions": positions,
            "holdings": holdings,
            "scenarios": scenarios,
            "stress": stress,
            "trades": trades,
        }
        return cast(JoinReply, self._read("join", to_json({kind: _parts(each) for kind, each in given.items()}), []))

    def _ask(self, kind: str, request: Request | None, fields: Request) -> Reply:
        return self._solve(kind, {**(request or {}), **fields})

    def _import(self, kind: str, file: File, options: Mapping[str, Option]) -> Reply:
        query = [(name, _text(value)) for name, value in options.items() if value is not None]
        if isinstance(file, str | os.PathLike):
            file = Path(file).read_bytes()
        body = file if isinstance(file, bytes) else file.read()
        if not isinstance(body, bytes):
            raise TypeError('The file is open as text. Open it with mode "rb", or give its path.')
        return self._read(kind, body, query)

    @abstractmethod
    def _solve(self, kind: str, request: Request) -> Reply: ...

    @abstractmethod
    def _read(self, kind: str, body: bytes, query: list[tuple[str, str]]) -> Reply: ...
