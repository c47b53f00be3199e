"""Limits of control groups, read from files laid out as the kernel lays them out."""

import os

import pytest

from msrm import resources

V2 = "29 23 0:26 / {0} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = (
    "33 25 0:29 {1} {0}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "34 25 0:30 {1} {0}/memory rw master:9 - cgroup cgroup rw,memory\n"
    "35 25 0:31 / {0}/unified rw - cgroup2 cgroup2 rw"
)
SERVICE = "system.slice/msrm.service"
V1_GROUPS = f"4:memory:/{SERVICE}\n2:cpu,cpuacct:/{SERVICE}\n0::/"
MEMORY = 2**28


def v1_files(group, quota):
    return {
        f"cpu,cpuacct/{group}/cpu.cfs_quota_us": quota,
        f"cpu,cpuacct/{group}/cpu.cfs_period_us": 100000,
        f"memory/{group}/memory.limit_in_bytes": MEMORY,
    }


LAYOUTS = {
    "a container": ("0::/", V2, "/", {"cpu.max": "250000 100000", "memory.max": MEMORY}, 3),
    "a slice above a service": (
        f"0::/{SERVICE}",
        V2,
        "/",
        {
            f"{SERVICE}/cpu.max": "max 100000",
            f"{SERVICE}/memory.max": MEMORY,
            "system.slice/cpu.max": "50000 100000",
            "system.slice/memory.max": "max",
        },
        1,
    ),
    "a service on version 1": (V1_GROUPS, V1, "/", v1_files(SERVICE, 400000), 4),
    "a container on version 1": (V1_GROUPS, V1, f"/{SERVICE}", v1_files(".", 200000), 2),
    "no quota on version 1": (V1_GROUPS, V1, "/", v1_files(SERVICE, -1), 64),
}


@pytest.mark.parametrize(("groups", "mounts", "root", "files", "cores"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_tightest_limit_is_found(groups, mounts, root, files, cores, tmp_path, monkeypatch):
    for name, content in (files | {"cgroup": groups, "mountinfo": mounts.format(tmp_path, root)}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(resources, "_OWN", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (resources.usable_cores(), resources.usable_memory()) == (cores, MEMORY)
