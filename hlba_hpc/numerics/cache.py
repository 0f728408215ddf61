"""Keep compiled kernels on a disk that several versions, machines and processes may share.

numba's own cache numbers its files in an unlocked index, so a failed write or a race can point the index at
the wrong code. Here there is no index. A file's name says all that its code depends on:

    module.function.VERSION.TARGET.nbc

VERSION is a hash of the source, with numba's and Python's versions. TARGET is a hash of the CPU's model and
features, and of the arguments' types. A checksum of the contents comes first in the file.
"""

import contextlib
import hashlib
import inspect
import os
import pickle
import re
import sys
import uuid
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

_IMPORT = re.compile(r"^(?:from|import) (hlba_hpc[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)
_HASH_LENGTH = 16


class KernelCache:
    """Store one function's compiled forms, in the folder that numba chooses. Its dispatcher calls this."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(inspect.getfile(function))
        self._codec = caching.CompileResultCacheImpl(function)
        self.cache_path = Path(self._codec.locator.get_cache_path())
        self._module, self._function = source.stem, function.__name__
        self._version = f"{source_hash(source)}-numba{numba.__version__}-{sys.implementation.cache_tag}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the code for these argument types, or None if its file is missing or damaged."""
        try:
            stored = self._file(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, contents = stored[:_HASH_LENGTH], stored[_HASH_LENGTH:]
        is_whole = checksum == _hash(contents).encode()
        return self._codec.rebuild(context, pickle.loads(contents)) if is_whole else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write newly compiled code, and delete the files of its module's other versions."""
        if not self._codec.check_cachable(compiled):
            return
        file = self._file(signature, compiled.codegen)
        contents = serialize.dumps(self._codec.reduce(compiled))
        unfinished = Path(f"{file}.{uuid.uuid4().hex}")
        files = self.cache_path.glob(f"{self._module}.*.nb[ci]*")
        stale = [old for old in files if self._version not in old.name]
        try:
            self.cache_path.mkdir(parents=True, exist_ok=True)
            unfinished.write_bytes(_hash(contents).encode() + contents)
            unfinished.replace(file)
        except OSError as error:
            warnings.warn(
                f"Compiled code can't be kept ({error.strerror}), so the next run will compile it again. "
                "Set NUMBA_CACHE_DIR to a folder with room.",
                stacklevel=1,
            )
        for unwanted in (unfinished, *stale):
            with contextlib.suppress(OSError):
                unwanted.unlink()

    def _file(self, signature: Any, codegen: Any) -> Path:
        target = _hash(repr((codegen.magic_tuple(), [kind.name for kind in signature])).encode())
        return self.cache_path / f"{self._module}.{self._function}.{self._version}.{target}.nbc"


def _hash(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()[:_HASH_LENGTH]


@cache
def source_hash(file: Path, root: Path = Path(__file__).parents[2]) -> str:
    """Hash a file and all of ours that it imports, however indirectly, since any may be compiled into it."""
    hashes: dict[str, str] = {}
    waiting = [str(file)]
    while waiting:
        if (path := waiting.pop()) not in hashes:
            hashes[path], imported = _hash_and_imports(path, str(root))
            waiting += imported
    return _hash("".join(sorted(hashes.values())).encode())


@cache
def _hash_and_imports(path: str, root: str) -> tuple[str, list[str]]:
    """Return a file's hash and the paths that it may import. A name that isn't a module has neither."""
    if not os.path.isfile(path):
        return "", []
    source, imported = Path(path).read_bytes(), []
    for module, names in _IMPORT.findall(source.decode()):
        folder = os.path.join(root, *module.split("."))
        imported += [f"{folder}.py", *(f"{folder}{os.sep}{name}.py" for name in re.findall(r"\w+", names))]
    return _hash(source), imported
