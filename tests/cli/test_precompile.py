"""The second process that shortens a first run."""

import subprocess
from unittest.mock import Mock

import pytest

from incomefluct.cli import precompile
from tests.support import CONFIGS, python

KERNELS_USED = """
import sys
from incomefluct import cache, solve
from incomefluct.pipeline.shared_kernels import compile_shared_kernels
read = cache.read
cache.read = lambda name: print(name) or read(name)
solve(sys.argv[1]) if sys.argv[1:] else compile_shared_kernels()
"""


def test_it_compiles_only_what_the_default_household_uses():
    shared = set(python("-c", KERNELS_USED).stdout.split())
    used = set(python("-c", KERNELS_USED, CONFIGS / "household.toml").stdout.split())
    assert len(shared) >= 10
    assert shared <= used


@pytest.mark.parametrize(
    ("threads", "folder", "starts"), [(2, "cache", 1), (1, "cache", 0), (2, "file/cache", 0)]
)
def test_it_starts_once_if_a_core_is_spare_and_the_cache_can_be_written(
    monkeypatch, tmp_path, threads, folder, starts
):
    (tmp_path / "file").touch()
    monkeypatch.setenv("INCOMEFLUCT_CACHE_DIR", str(tmp_path / folder))
    monkeypatch.setattr(precompile, "thread_count", lambda: threads)
    monkeypatch.setattr(subprocess, "Popen", start := Mock())
    precompile.start_precompiling()
    precompile.start_precompiling()
    assert start.call_count == starts
