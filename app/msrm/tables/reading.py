"""How the user asked for a file to be read, and the record of how it was."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from msrm.risk.types import Note

Role: TypeAlias = Literal[
    "date",
    "id",
    "member",
    "factor",
    "price",
    "amount",
    "quantity",
    "volume",
    "currency",
    "side",
    "weight",
    "text",
    "term",
]


class ColumnUse(NamedTuple):
    heading: str
    role: Role
    used: bool


@dataclass(frozen=True)
class ReadOptions:
    """The options that every kind of file shares. Reading fills in `notes`, and `uses` by each column's place."""

    max_names: int
    max_name_length: int
    max_magnitude: float
    sheet: str | None = None
    table: int | None = None
    encoding: str | None = None
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None
    decimal: Literal["point", "comma"] | None = None
    header_row: int | None = None
    ignore: Sequence[str] = ()
    where: Sequence[str] = ()
    missing: Literal["refuse", "drop", "zero", "carry"] = "refuse"
    # Words that stand for no value, in a kind of file that may have them.
    missing_words: Sequence[str] | None = None
    notes: list[Note] = field(default_factory=list)
    uses: dict[str, ColumnUse] = field(default_factory=dict)

    def note(self, code: str, message: str) -> None:
        self.notes.append(Note(code, message))

    def note_unused(self, reason: str, **options: object) -> None:
        """Say so, if the user gave any of these options."""
        if given := [name for name, value in options.items() if value not in (None, (), [])]:
            self.note("option_unused", f"{' and '.join(given)} had no effect, since {reason}.")
