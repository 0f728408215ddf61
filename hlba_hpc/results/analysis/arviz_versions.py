"""The calls that differ between ArviZ 0 and ArviZ 1, which takes Python 3.12 or later."""

import os
import sys
import tempfile
import warnings
from types import ModuleType
from typing import Any

_CACHE = "HOME" if sys.platform == "darwin" else "XDG_CACHE_HOME"


def arviz() -> ModuleType:
    """It takes seconds to import. Version 0 announces version 1, and notes that in the user's cache."""
    try:
        return _imported()
    except OSError:  # as on a compute node whose home is read-only
        before = os.environ.get(_CACHE)
        with tempfile.TemporaryDirectory() as scratch:
            os.environ[_CACHE] = scratch
            try:
                return _imported()
            finally:
                del os.environ[_CACHE]
                os.environ.update({} if before is None else {_CACHE: before})


def _imported() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz
    return arviz


def _is_version_0() -> bool:
    return str(arviz().__version__).startswith("0.")


def from_groups(groups: dict[str, dict[str, Any]], **labels: Any) -> Any:
    """An `InferenceData` in version 0, and in version 1 the `xarray.DataTree` that took its place."""
    is_old = _is_version_0()
    with warnings.catch_warnings():
        # ArviZ suspects swapped axes where there are more chains than draws, but DE-MCMC has that many.
        warnings.filterwarnings("ignore", "More chains|Found chain dimension")
        return arviz().from_dict(**groups, **labels) if is_old else arviz().from_dict(groups, **labels)
