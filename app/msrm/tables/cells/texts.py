"""The cells of a text file, which stay in its bytes until one is asked for. Most never are: they go to numbers."""

from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np

from msrm.risk.types import Floats, Ints, Mask
from msrm.tables.cells.scanner import Offsets, plain_numbers

_FEW = 16


class Store:
    """Cell `k` is `data[starts[k]:ends[k]]`, in UTF-8, and `marked` if it has a point or a comma.

    The last cell is empty, and pads short rows.
    """

    def __init__(self, data: bytearray, starts: Offsets, ends: Offsets, marked: Mask) -> None:
        self.data, self.starts, self.ends, self.marked = data, starts, ends, marked
        self.empty: Mask = starts == ends
        self._numbers: dict[str, Floats] = {}

    def text(self, place: int) -> str:
        return self.data[self.starts.item(place) : self.ends.item(place)].decode()

    def texts(self, places: Ints) -> list[str]:
        data, spans = self.data, zip(self.starts[places].tolist(), self.ends[places].tolist(), strict=True)
        return [data[start:end].decode() for start, end in spans]

    def numbers(self, mark: str) -> Floats:
        """All at once, since bytes are read fastest in order."""
        if mark not in self._numbers:
            self._numbers[mark] = plain_numbers(np.frombuffer(self.data, np.uint8), self.starts, self.ends, ord(mark))
        return self._numbers[mark]


class Texts(Sequence[str]):
    """The cells of a row, whose `places` in the store are a range, or of a column.

    Every row is asked how many of its cells are empty, and whether it repeats the headings. So it may be told its
    `blanks` and its `size` in bytes, which nearly always answer that.
    """

    __slots__ = ("_asked", "_blanks", "_list", "_size", "places", "store")

    def __init__(self, store: Store, places: range | Ints, blanks: int | None = None, size: int | None = None) -> None:
        self.store, self.places, self._blanks, self._size = store, places, blanks, size
        self._list: list[str] | None = None
        self._asked = 0

    def __len__(self) -> int:
        return len(self.places)

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> list[str]: ...
    def __getitem__(self, at: int | slice) -> str | list[str]:
        if self._list is not None:
            return self._list[at]
        if isinstance(at, slice):
            return self.store.texts(np.asarray(self.places[at], np.int64))
        self._asked += 1
        if self._asked > _FEW + len(self.places) // _FEW:  # Somebody is walking it, and all at once is faster.
            self._list = self[:]
        return self.store.text(self.places[at])

    def __iter__(self) -> Iterator[str]:
        if self._list is None:
            self._list = self[:]
        return iter(self._list)

    def __contains__(self, text: object) -> bool:
        return self.count(text) > 0

    def __eq__(self, other: object) -> bool:
        if type(other) is Texts and self._size != other._size and None not in (self._size, other._size):
            return False
        return isinstance(other, Sequence) and len(self) == len(other) and self[:] == list(other)

    def count(self, text: Any) -> int:
        if text != "":
            return list(self).count(text)
        if self._blanks is None:
            self._blanks = int(self.store.empty[self.places].sum())
        return self._blanks
