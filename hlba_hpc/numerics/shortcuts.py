"""Calling kernels again and again, without numba's look at the arguments' types.

That look costs ten times the call itself for our nested tuples, and every rank pays it at every step.
"""

from typing import Any, cast

from hlba_hpc.numerics.compiled import Function


class Shortcuts:
    """Its owner must give each kernel the same types, and layouts of arrays, at every call."""

    def __init__(self) -> None:
        self._entries: dict[Any, Any] = {}

    def __call__(self, kernel: Function) -> Function:
        """The first call goes through numba. If the kernel then has just one compiled form, that is ours."""
        if kernel not in self._entries:
            self._entries[kernel] = None
            return kernel
        if self._entries[kernel] is None:
            dispatcher: Any = kernel
            first, *others = dispatcher.overloads.values()
            self._entries[kernel] = kernel if others else first.entry_point
        return cast(Function, self._entries[kernel])

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Another process has other entries."""
        return Shortcuts, ()
