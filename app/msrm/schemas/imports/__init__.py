"""`POST /v1/imports/{positions,matrix,scenarios}`: a file in, a part of a request out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from msrm.schemas.common.base import Reply
from msrm.schemas.imports.options import FileOptions, MatrixOptions, PositionsOptions, ScenariosOptions
from msrm.schemas.imports.reply import MatrixReply, PositionsReply, ScenariosReply
from msrm.schemas.imports.translate import import_matrix, import_positions, import_scenarios

__all__ = ["IMPORTS", "MatrixReply", "PositionsReply", "ScenariosReply"]

OptionsT = TypeVar("OptionsT", bound=FileOptions)
ReplyT = TypeVar("ReplyT", bound=Reply)


@dataclass(frozen=True)
class Import(Generic[OptionsT, ReplyT]):
    """One kind of file. A refusal by `read` points at the option that settles it, such as `/decimal`, or nowhere."""

    summary: str
    options: type[OptionsT]
    reply: type[ReplyT]
    read: Callable[[bytes, OptionsT], ReplyT]
    example: str


IMPORTS: dict[str, Import[Any, Any]] = {
    "positions": Import(
        "Read positions from a CSV file or a workbook",
        PositionsOptions,
        PositionsReply,
        import_positions,
        "Member,Equity,Rates\nAlder,120,-40\nBirch,-75,60\n",
    ),
    "matrix": Import(
        "Read a correlation or covariance matrix from a CSV file or a workbook",
        MatrixOptions,
        MatrixReply,
        import_matrix,
        ",Equity,Rates\nEquity,1,\nRates,-0.3,1\n",
    ),
    "scenarios": Import(
        "Read scenarios or prices from a CSV file or a workbook",
        ScenariosOptions,
        ScenariosReply,
        import_scenarios,
        "Date,Equity,Rates\n2025-01-02,100.0,98.5\n2025-01-03,101.5,98.2\n2025-01-06,99.8,98.9\n",
    ),
}
