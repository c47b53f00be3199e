"""How much memory a solver process holds, and whether one that died did so for lack of it. Only Linux says."""

import mmap
import signal
import sys
from contextlib import suppress
from pathlib import Path

from msrm.errors import ProblemError, refusal
from msrm.resources import MEBIBYTE

# The highest that there is, so that a kernel short of memory ends a solver process and spares the server.
_FIRST_TO_GO = "1000"
# A Python float and its place in a list.
_BYTES_A_NUMBER = 32
# More than a library asks for at once for itself: a buffer of OpenBLAS, an arena of malloc, the stack of a thread.
_LIBRARY_BYTES = 256 * MEBIBYTE

_limit: int | None = None


def out_of_memory(what_happened: str) -> ProblemError:
    """A 422, which no client sends again."""
    remedy = "Send fewer scenarios, members or parts, or give the service more (MSRM_SOLVER_MEMORY_BYTES)."
    return refusal("", "out_of_memory", f"{what_happened} {remedy}")


def become_solver(limit: int | None) -> None:
    global _limit
    _limit = limit
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text(_FIRST_TO_GO)


def require_room_to_parse(body: bytes) -> None:
    """Refuse JSON that this process could not even read within its limit."""
    if _limit and len(body) * _BYTES_A_NUMBER > _limit and (numbers := body.count(b",")) * _BYTES_A_NUMBER > _limit:
        raise out_of_memory(
            f"The body has about {numbers} numbers, which take {numbers * _BYTES_A_NUMBER / MEBIBYTE:.0f} MiB to read, "
            f"and the limit of a solve is {_limit / MEBIBYTE:.0f} MiB."
        )


def held_bytes(pid: int) -> int:
    """The resident memory that no file backs. A limit on address space would also count what is never touched."""
    with suppress(OSError, ValueError):
        _, resident, of_files, *_ = map(int, Path(f"/proc/{pid}/statm").read_bytes().split())
        return (resident - of_files) * mmap.PAGESIZE
    return 0


def kernel_kills() -> int:
    """How many processes the kernel has ended for lack of memory, in any control group."""
    with suppress(OSError, IndexError):
        return int(Path("/proc/vmstat").read_bytes().partition(b"\noom_kill ")[2].split()[0])
    return 0


def _against_ulimits(pid: int) -> dict[int, tuple[int, int]]:
    """The bytes that are used and allowed, for each finite limit on memory. Empty once the process has ended."""
    if sys.platform != "linux":
        return {}
    import resource

    with suppress(OSError, ValueError):
        columns = {resource.RLIMIT_AS: 0, resource.RLIMIT_DATA: 5}
        limits = {kind: most for kind in columns if (most := resource.prlimit(pid, kind)[0]) != resource.RLIM_INFINITY}
        if limits and any(pages := list(map(int, Path(f"/proc/{pid}/statm").read_bytes().split()))):
            return {kind: (pages[columns[kind]] * mmap.PAGESIZE, most) for kind, most in limits.items()}
    return {}


class Shortage:
    """The signs, from the start of a task on, that its process is short of memory."""

    def __init__(self, pid: int) -> None:
        self._pid, self._kernel_kills = pid, kernel_kills()
        self._first = self._last = _against_ulimits(pid)

    def look(self) -> None:
        if self._first:
            self._last = _against_ulimits(self._pid) or self._last

    def explains(self, exit_code: int | None) -> bool:
        if sys.platform != "linux":
            return False
        if exit_code == -signal.SIGKILL:
            return kernel_kills() > self._kernel_kills
        # Under `ulimit`, compiled libraries abort or exit when an allocation fails, just as they do at a bug. So the
        # limit must have been within reach: of a library's own needs, or of a buffer that doubles as it grows.
        return exit_code in (1, -signal.SIGABRT, -signal.SIGSEGV) and any(
            most - used < max(_LIBRARY_BYTES, 2 * (used - self._first[kind][0]))
            for kind, (used, most) in self._last.items()
            if kind in self._first
        )
