"""What the host of a calculation lends it: a listener for progress, and spare cores."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Progress:
    """`error` is the error so far as a multiple of the tolerance, so the work is done at 1.

    Work that is a known number of steps gives the `fraction` of them that is done instead.
    """

    stage: str
    iteration: int
    error: float | None
    fraction: float | None = None


@dataclass(frozen=True)
class Host:
    """`cores` says how many threads may run right now, the caller's own included."""

    listen: Callable[[Progress], None] = lambda _: None
    cores: Callable[[], int] = lambda: 1


_ALONE = Host()
_host: ContextVar[Host] = ContextVar("host", default=_ALONE)


@contextmanager
def hosted_by(host: Host) -> Iterator[None]:
    """Within this block, solves report to `host` and ask it for cores."""
    token = _host.set(host)
    try:
        yield
    finally:
        _host.reset(token)


def report(stage: str, iteration: int, error: float | None = None) -> None:
    """Tell the host how far a solve has come. `error` is a multiple of the tolerance."""
    _host.get().listen(Progress(stage, iteration, error))


@contextmanager
def counted(stage: str, count: int) -> Iterator[Iterator[int]]:
    """The numbers of `count` steps, each reported as it is taken. The progress within a step is not heard."""
    host = _host.get()

    def steps() -> Iterator[int]:
        for step in range(count):
            host.listen(Progress(stage, step, None, step / count))
            yield step

    with hosted_by(replace(host, listen=_ALONE.listen)):
        yield steps()


def cores() -> int:
    """How many threads a solve may use just now."""
    return max(1, _host.get().cores())
