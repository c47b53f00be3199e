"""This fails if Numba stops announcing a compile, or begins to announce a load from its cache."""

from unittest import mock

import numba

from msrm.risk.compiled import compiled
from msrm.workers import warm_up


def doubled(x):
    return 2 * x


def test_only_what_is_not_in_the_cache_is_left_to_another_process(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(warm_up, "_solve_examples", lambda: compiled(doubled)(1.0))
    with mock.patch("subprocess.Popen") as compiler:
        warm_up.warm_up()
        assert compiler.call_count == 1
        warm_up.warm_up()
        assert compiler.call_count == 1
