"""Kernels: plain functions over arrays, compiled by numba once and then run without it.

A kernel neither allocates nor raises. It takes ints, floats, C-contiguous arrays and named tuples
of arrays, calls only `math` and functions marked `@helper`, and returns a float. No array that
a function writes may overlap another of its arguments, and no index is negative.

Importing numba takes longer than a solve, so the machine code is cached and later linked
without it, by `loader.py`.

With `INCOMEFLUCT_BOUNDS_CHECK=1`, kernels run under plain numba with every index checked.
"""

from incomefluct.jit.kernel import Kernel, kernel
from incomefluct.jit.program import any_order, helper, not_inlined

__all__ = ["Kernel", "any_order", "helper", "kernel", "not_inlined"]
