"""Telling the dead from the slow, with no clock shared between machines."""

from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


class Stillness(Generic[Key]):
    """Watches values, and names those that it has seen stand still for `patience` seconds."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._since: dict[tuple[Key, object], float] = {}

    def observe(self, values: Mapping[Key, object], now: float) -> set[Key]:
        self._since = {pair: self._since.get(pair, now) for pair in values.items()}
        return {key for (key, _), since in self._since.items() if now - since > self._patience}

    def reset(self) -> None:
        """Start afresh, as after an outage of the database, during which nobody could show life."""
        self._since = {}
