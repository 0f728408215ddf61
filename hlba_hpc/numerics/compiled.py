"""How every numba function here is compiled.

There is no fastmath: each operation rounds as written, so a value doesn't depend on its place in a
vector, and with it on how particles are spread over ranks.
"""

import hashlib
import inspect
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

from llvmlite import binding
from numba import njit, version_info
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing. Without numba's runtime a slice costs no atomic reference count.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_CHECKED_NUMBA = (0, 68)  # under which cached kernels are known to need nothing of the compiler's
_IMPORT = re.compile(r"^(?:from|import) (hlba_hpc[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)

in_llvm: Any = intrinsic  # numba's own annotation counts the typing context among the arguments


def kernel(function: Function) -> Function:
    """Called only from Python. It is cached on disk, and lets other threads run."""
    dispatcher: Any = cached_subroutine(function)
    if version_info.short == _CHECKED_NUMBA and hasattr(dispatcher, "_cache"):
        _load_without_compiler(dispatcher._cache)
        dispatcher.get_call_template = _refuse_to_link
    return cast(Function, dispatcher)


def cached_subroutine(function: Function) -> Function:
    """Called from several kernels, and so slow to compile that it is cached on its own."""
    dispatcher = njit(cache=True, nogil=True, **_OPTIONS)(function)
    index = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if index is not None:  # numba looks only at a kernel's own file, not at those it inlines from
        index._source_stamp = source_hash(Path(inspect.getfile(function)))
        _forgive_moved_types(index)
    return cast(Function, dispatcher)


def _refuse_to_link(*_: Any) -> NoReturn:
    raise TypeError("Compiled code can't call a @kernel. Make the callee a @cached_subroutine.")


def _forgive_moved_types(index: Any) -> None:
    """numba unpickles an index before it compares stamps, so a stale one can name a class that is gone."""
    read = getattr(index, "_load_index", None)

    def load() -> Any:
        try:
            return read() if read else {}
        except (ImportError, AttributeError):
            return {}

    index._load_index = load


def _load_without_compiler(store: Any) -> None:
    """Load only the machine code, which spares a small fit a sixth of its time.

    numba would import all of its compiler and SciPy, and parse the bitcode by which one kernel could be
    linked into another. In its place goes a module that only names the entry from Python.
    """

    def load(signature: Any, context: Any) -> Any:
        with store._guard_against_spurious_io_errors():
            stored = store._enabled and store._cache_file.load(store._index_key(signature, context.codegen()))
            if not stored:
                return None
            (name, kind, (code, _)), description, *rest = stored
            entry = binding.parse_assembly(
                f'define void @"{description.llvm_cpython_wrapper_name}"() {{ret void}}'
            )
            return store._impl.rebuild(
                context, ((name, kind, (code, entry.as_bitcode())), description, *rest)
            )

    store.load_overload = load


@cache
def source_hash(file: Path, root: Path = Path(__file__).parents[2]) -> str:
    """Of the file and all of ours that it imports, however indirectly: any may be compiled into it."""
    digests: dict[str, bytes] = {}
    waiting = [str(file)]
    while waiting:
        if (path := waiting.pop()) not in digests:
            digests[path], imported = _digest_and_imports(path, str(root))
            waiting += imported
    return hashlib.sha256(b"".join(digests[path] for path in sorted(digests))).hexdigest()


@cache
def _digest_and_imports(path: str, root: str) -> tuple[bytes, list[str]]:
    """An imported name may be a module or not, so some of the paths don't exist. They have no digest."""
    if not os.path.isfile(path):
        return b"", []
    source, imported = Path(path).read_bytes(), []
    for module, names in _IMPORT.findall(source.decode()):
        folder = os.path.join(root, *module.split("."))
        imported += [f"{folder}.py", *(f"{folder}{os.sep}{name}.py" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(source).digest(), imported


def inlined(function: Function) -> Function:
    """Called only from kernels, whose loops LLVM can vectorise just when they hold no calls."""
    return cast(Function, njit(forceinline=True, **_INTERNAL)(function))


def subroutine(function: Function) -> Function:
    """Called only from kernels, and long enough that a copy at each call would only slow the compiler."""
    return cast(Function, njit(**_INTERNAL)(function))
