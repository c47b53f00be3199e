"""The cores and memory that this process may use: the machine's, within the limits of a container or of systemd."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

MEBIBYTE = 2**20
_OWN = Path("/proc/self")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2 and min(quota) > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def usable_memory() -> int | None:
    """In bytes, or None where the system does not say."""
    if not hasattr(os, "sysconf"):
        return None
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes")
    return min(limits)


def _numbers(*files: Path) -> list[int]:
    """Nothing if a file is missing, or says "max"."""
    with suppress(OSError, ValueError):
        return [int(word) for file in files for word in file.read_text().split()]
    return []


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's groups, of version 1 or 2, and of those above them, whose limits bind it too."""
    with suppress(OSError, ValueError):
        # Version 2 has one hierarchy, which is listed under no controller's name.
        lines = (line.split(":", 2) for line in (_OWN / "cgroup").read_text().splitlines())
        paths = {name: PurePosixPath(path) for _, names, path in lines for name in names.split(",")}
        for mount in (_OWN / "mountinfo").read_text().splitlines():
            _, _, _, root, folder, *_, kind, _, options = mount.split(" ")
            if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
                path = paths.get("" if kind == "cgroup2" else controller)
                # A container may have only its own group mounted, or a path that leads outside what is.
                below = path.relative_to(root) if path and path.is_relative_to(root) else PurePosixPath()
                yield from (Path(folder, step) for step in (below, *below.parents) if ".." not in step.parts)
