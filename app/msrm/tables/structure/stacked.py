"""Tables one below another, as in Kenneth French's files and brokers' statements."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from msrm.tables.cells.grid import Cell, Row, listing
from msrm.tables.cells.labels import fold, label
from msrm.tables.cells.numbers import is_missing, is_number
from msrm.tables.errors import FileError, choice
from msrm.tables.reading import ReadOptions
from msrm.tables.structure.time_order import is_stamp

# The rows of titles and headings that may stand between two tables.
_MOST_TITLES = 6
# The details of an export, above its table, take no more rows than this.
_MOST_DETAILS = 10
_PAGE = re.compile(r"\W*\b((page|seite|p[aá]gina) \d+( ?(of|von|sur|de|/) ?\d+)?|cont(inued|'?d)?\b)\W*", re.IGNORECASE)


class _Block(NamedTuple):
    """Places among the rows: of the first title, and of the headings."""

    start: int
    header: int


def chosen_rows(rows: list[Row], reading: ReadOptions) -> list[Row]:
    """The rows of the one table that is to be read, with its titles."""
    sections = _sections(rows)
    blocks = (sections or _blocks(rows)) if reading.table != 0 else []
    if len(blocks) < 2 and (reading.table or 1) == 1:
        return rows
    starts = [0, *(block.start for block in blocks[1:])]
    tables = [rows[start:end] for start, end in zip(starts, [*starts[1:], len(rows)], strict=True)]
    headed = (
        n for n, table in enumerate(tables, 1) if table[0].number <= (reading.header_row or 0) <= table[-1].number
    )
    number = reading.table or next(headed, 0) or _only_table_with(reading.where, tables)
    if 0 < number <= len(tables):
        reading.note("table_chosen", f"Of the file's {len(tables)} tables, number {number} was read.")
        return tables[number - 1]
    if len(tables) == 1:
        raise FileError("table", "unknown_table", "The file has one table. Set table=1.", [choice("Read it", table=1)])
    spans = [f"(rows {rows[b.header].number} to {table[-1].number})" for b, table in zip(blocks, tables, strict=True)]
    names = [_title(rows, block) or (label(rows[block.header].cells[0]) if sections else "") for block in blocks]
    titles = [f"{name} {span}".lstrip() for name, span in zip(names, spans, strict=True)]
    message = (
        f"The file has {len(tables)} tables, one below another: {listing(titles, 6)}. Choose one by table=1 to "
        f"table={len(tables)}, or by where=COLUMN:VALUE, or set table=0 if they are parts of one."
    )
    choices = [choice(f"Read table {n}: {title}", table=n) for n, title in enumerate(titles, 1)]
    raise FileError("table", "unknown_table" if reading.table else "ambiguous_table", message, choices)


def _only_table_with(where: Sequence[str], tables: list[list[Row]]) -> int:
    values = {fold(each.partition(":")[2]) for each in where if ":!" not in each}
    found = [n for n, table in enumerate(tables, 1) if values and values <= {fold(c) for r in table for c in r.cells}]
    return found[0] if len(found) == 1 else 0


def _title(rows: list[Row], block: _Block) -> str:
    return " ".join(map(label, rows[block.header - 1].cells)).strip()[:60] if block.start < block.header else ""


def _sections(rows: list[Row]) -> list[_Block]:
    """Every row starts with the name of its section, even the row of the section's headings."""
    if len(rows) < 4 or rows[0].cells[0] != rows[1].cells[0] or rows[0].cells[0] == "":
        return []
    starts = [0, *(place for place in range(1, len(rows)) if rows[place].cells[0] != rows[place - 1].cells[0])]
    if any(is_number(cell) for place in starts for cell in rows[place].cells):
        return []
    # A section may have several tables, whose headings have the same mark as the first.
    mark = rows[0].at(1)
    starts = sorted({*starts, *(at for at, row in enumerate(rows) if row.at(1) == mark != rows[1].at(1))})
    return [_Block(place, place) for place in starts]


def _blocks(rows: list[Row]) -> list[_Block]:
    found: list[_Block] = []
    widths = list(map(_width, rows))
    for place, row in enumerate(rows):
        apart = place == 0 or row.number > rows[place - 1].number + 1 or widths[place] == 1 < widths[place - 1]
        apart = apart or (bool(found) and row.cells == rows[found[0].header].cells)
        if apart and (not found or place > found[-1].header) and (header := _header_from(rows, place)) is not None:
            found.append(_Block(place, header))
    blocks: list[_Block] = []
    for block, end in zip(found, [*(block.start for block in found[1:]), len(rows)], strict=False):
        if blocks:
            earlier, later = rows[blocks[-1].header : block.start], rows[block.header : end]
            if len(blocks) == 1 and _is_preamble(earlier, later):
                blocks.clear()
            elif _continues(earlier, later) and not _has_own_title(rows, blocks[-1], block, later):
                continue
        blocks.append(block)
    return blocks


def _header_from(rows: list[Row], start: int) -> int | None:
    """The first row from `start` with words above the numbers of the first row that has any."""
    ahead = rows[start : start + _MOST_TITLES]
    first = next((place for place, row in enumerate(ahead) if any(map(is_number, row.cells[1:]))), 0)
    numeric = [at for at, cell in enumerate(ahead[first].cells) if at and is_number(cell)] if first else []
    for place in reversed(range(first)):
        if 2 * sum(not is_missing(ahead[place].at(at)) for at in numeric) > len(numeric):
            return start + place
    return None


def _has_own_title(rows: list[Row], before: _Block, block: _Block, later: Sequence[Row]) -> bool:
    """Such as an account's name, which the rows would lose if they were put together. Dates need none."""
    titles = [_PAGE.sub("", _title(rows, each)).strip() for each in (before, block)]
    return all(titles) and titles[0] != titles[1] and not any(map(is_stamp, _row_labels(later)[:1]))


def _is_preamble(earlier: Sequence[Row], later: Sequence[Row]) -> bool:
    labels = _row_labels(earlier)
    narrower = _width(earlier[0]) < _width(later[0]) or _width(earlier[0]) == 2
    differs = earlier[0].cells != later[0].cells and not all(map(is_stamp, labels))
    return differs and (len(labels) < 2 or (narrower and len(labels) <= _MOST_DETAILS))


def _continues(earlier: Sequence[Row], later: Sequence[Row]) -> bool:
    """Whether it is the next page of one table: the same headings, over new names or dates of the same kind."""
    if earlier[0].cells != later[0].cells:
        return False
    known, added = _row_labels(earlier), _row_labels(later)
    if not known or not added or len(set(known)) < len(known):
        return True
    lengths = {len(label(cell)) for cell in (known[-1], added[0]) if re.fullmatch(r"\d{4}|\d{6}|\d{8}", label(cell))}
    if not is_stamp(added[0]):
        return known != added
    return len(lengths) < 2 and 2 * len(set(known) & set(added)) <= min(len(known), len(added))


def _row_labels(rows: Sequence[Row]) -> list[Cell]:
    return [row.cells[0] for row in rows if any(map(is_number, row.cells[1:]))]


def _width(row: Row) -> int:
    return len(row.cells) - row.cells.count("")
