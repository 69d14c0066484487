"""What a process loads, and what it does when the cache of compiled code is in trouble."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import incomefluct
from incomefluct.jit import loader
from tests.references import SAVING_RATES
from tests.support import MODELS, python, spec, written

SLOW = {"numba", "scipy", "sympy", "matplotlib"}
LOADED = """
import atexit, runpy, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
runpy.run_module("incomefluct", run_name="__main__")
"""


def loaded_by(*arguments):
    result = python("-c", LOADED, *arguments)
    return result.returncode, set(result.stderr.splitlines()[-1].split())


@pytest.mark.parametrize("model", MODELS)
def test_a_warm_default_solve_imports_nothing_slow(tmp_path, model):
    path = written(tmp_path / "spec.toml", spec(model))
    incomefluct.solve(path)
    code, modules = loaded_by("solve", path, "-o", tmp_path / "out")
    assert code == 0
    assert "llvmlite" in modules
    assert not modules & SLOW
    assert not (loader._HAS_OWN_LINKER and modules & {"llvmlite.binding", "typer"})


def test_help_and_refusals_load_no_compiler(tmp_path):
    path = written(tmp_path / "spec.toml", spec("stochastic_growth", parameters={"beta": 1.2}))
    for arguments, expected in ((["--help"], 0), (["--version"], 0), (["solve", path], 2)):
        code, modules = loaded_by(*arguments)
        assert code == expected
        assert not modules & {*SLOW, "llvmlite"}


def solve_capitalist(tmp_path, out="out", **environment):
    path = tmp_path / f"{out}.toml"
    written(path, spec("capitalist_union", kind="linear"))
    result = python(
        "-m", "incomefluct", "solve", path, "--json", "-o", tmp_path / out, **environment
    )
    assert json.loads(result.stdout)["homogeneous"]["saving_rate"] == pytest.approx(
        SAVING_RATES, abs=1e-8
    )
    return result


def test_four_cold_runs_at_once_and_then_a_torn_cache(tmp_path):
    cache = tmp_path / "cache"
    with ThreadPoolExecutor(4) as pool:
        runs = list(
            pool.map(
                lambda out: solve_capitalist(tmp_path, out, INCOMEFLUCT_CACHE_DIR=cache), "abcd"
            )
        )
    assert "first run only" in runs[0].stderr
    entries = sorted(cache.iterdir())
    compiled = [entry for entry in entries if not entry.name.startswith("precompiled-")]
    assert {entry.suffix for entry in compiled} == {".o", ".json"}
    for count, entry in enumerate(entries):
        entry.write_bytes(entry.read_bytes()[: 300 * count])
    solve_capitalist(tmp_path, INCOMEFLUCT_CACHE_DIR=cache)


def test_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "home").write_text("a file, so nothing can be made in it")
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), tmp_path / "home")
    assert solve_capitalist(tmp_path, INCOMEFLUCT_CACHE_DIR="", **home).returncode == 0


CHECKED = """
from tests.support import solve
small = {"approximation": {"nodes": 60}, "shock": {"states": 5}}
solve("income_fluctuation", **small).evaluate([-1e9, 1e9, float("nan")], 0.1)
solve("income_fluctuation", "collocation", **small)
"""


def test_kernels_stay_inside_their_arrays():
    result = python("-c", CHECKED, cwd=__file__.rsplit("tests", 1)[0], INCOMEFLUCT_BOUNDS_CHECK=1)
    assert result.returncode == 0, result.stderr
