"""Our own linker against LLVM's, and what happens where ours will not do."""

import math

import numpy as np
import pytest

from incomefluct.jit import kernel, linker, loader

pytestmark = pytest.mark.skipif(not loader._HAS_OWN_LINKER, reason="LLVM links all code here")
X = np.linspace(0.1, 9, 37)


@kernel
def _with_constants_and_calls(x, out):
    for i in range(len(x)):
        out[i] = abs(0.3 * math.exp(-x[i]) - x[i] ** 1.7) + math.log1p(x[i])
    return 0.0


def newly_linked():
    """The kernel's results, and how many engines LLVM made for it."""
    out, engines = np.empty_like(X), len(loader._engines)
    _with_constants_and_calls.with_source("")(X, out)
    return out.tolist(), len(loader._engines) - engines


def test_both_linkers_give_the_same_bits(monkeypatch):
    ours, engines = newly_linked()
    assert engines == 0
    assert ours == pytest.approx(abs(0.3 * np.exp(-X) - X**1.7) + np.log1p(X), rel=1e-14)
    monkeypatch.setattr(loader, "_HAS_OWN_LINKER", False)
    assert newly_linked() == (ours, 1)


@pytest.mark.parametrize("name", ["_X86_64", "_R_X86_64_64", "_SHT_PROGBITS"])
def test_llvm_links_what_ours_does_not_know(monkeypatch, name):
    ours, _ = newly_linked()
    monkeypatch.setattr(linker, name, -1)
    assert newly_linked() == (ours, 1)


def test_llvm_names_the_processor_if_linux_does_not(monkeypatch, tmp_path):
    assert "sse2" in loader.machine()
    monkeypatch.setattr(loader, "_CPU_INFO", tmp_path / "missing")
    assert loader._processor()[0] in loader.machine.__wrapped__()
