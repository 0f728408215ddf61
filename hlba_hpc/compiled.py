"""How every numba function here is compiled.

There is no fastmath: each operation rounds as written, so a value doesn't depend on its place in a
vector, and with it on how particles are spread over ranks.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Called from Python. It is cached on disk, and lets other threads run."""
    return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Called only from kernels, whose loops LLVM can vectorise just when they hold no calls."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
