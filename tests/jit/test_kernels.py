import importlib.util

import numpy as np
import pytest

from incomefluct import cache
from incomefluct.jit import kernel


@kernel
def _total(values, count):
    total = 0.0
    for i in range(count):
        total += values[i]
    return total


def test_arguments_are_checked_at_the_boundary():
    assert _total(np.arange(4.0), 4) == 6
    assert _total(np.arange(4, dtype=np.int32), 4) == 6
    with pytest.raises(TypeError, match="contiguous"):
        _total(np.arange(8.0)[::2], 4)
    with pytest.raises(TypeError, match="byte order"):
        _total(np.arange(4.0).astype(np.dtype(float).newbyteorder()), 4)
    with pytest.raises(TypeError, match="by position"):
        _total(np.arange(4.0), count=4)


def test_the_switch_checks_bounds(monkeypatch):
    monkeypatch.setenv("INCOMEFLUCT_BOUNDS_CHECK", "1")
    with pytest.raises(IndexError):
        _total.with_source("")(np.arange(4.0), 5)


def _imported(path, **names):
    module = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location(path.stem, path)
    )
    vars(module).update(names)
    exec(compile(path.read_text(), path, "exec"), vars(module))
    return module


def test_an_edit_to_a_helper_in_another_file_is_compiled(tmp_path):
    (tmp_path / "caller.py").write_text(
        "from incomefluct.jit import kernel\n@kernel\ndef f(x): return g(x)"
    )
    for factor in (2, 3):
        callee = f"from incomefluct.jit import helper\n@helper\ndef g(x): return {factor} * x"
        (tmp_path / "callee.py").write_text(callee)
        cache.fingerprint.cache_clear()  # as in a new process
        assert (
            _imported(tmp_path / "caller.py", g=_imported(tmp_path / "callee.py").g).f(1.0)
            == factor
        )


def test_a_change_to_an_imported_constant_is_compiled(tmp_path):
    (tmp_path / "reader.py").write_text(
        "from incomefluct.jit import helper, kernel\n"
        "@helper\ndef g(x): return x[PLACE]\n@kernel\ndef f(x): return g(x)"
    )
    for place in (1, 2):
        assert _imported(tmp_path / "reader.py", PLACE=place).f(np.arange(4.0)) == place


def test_a_kernel_that_needs_an_unknown_symbol_runs_uncached(tmp_path, monkeypatch):
    monkeypatch.setenv("INCOMEFLUCT_CACHE_DIR", str(tmp_path / "cache"))
    source = (
        "import math\nfrom incomefluct.jit import kernel\n@kernel\ndef f(x): return math.gamma(x)"
    )
    (tmp_path / "special.py").write_text(source)
    assert _imported(tmp_path / "special.py").f(5.0) == pytest.approx(24)
    assert not (tmp_path / "cache").exists()
