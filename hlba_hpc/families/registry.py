"""Find a family by its name: built in, installed through an entry point, or given from Python."""

import hashlib
import inspect
import re
import sys
from functools import cache
from importlib import metadata

from hlba_hpc.errors import InputError
from hlba_hpc.families.contract import NON_DECISION, Family, Quantity
from hlba_hpc.families.ddm.family import Diffusion
from hlba_hpc.families.lba.family import Ballistic
from hlba_hpc.families.lnr.family import LogNormalRace
from hlba_hpc.families.rdm.family import RacingDiffusion
from hlba_hpc.wording import listing, nearest

DEFAULT = Ballistic.name
ENTRY_POINTS = "hlba_hpc.families"
BUILT_IN: dict[str, Family] = {
    family.name: family for family in (Ballistic(), RacingDiffusion(), LogNormalRace(), Diffusion())
}

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
# No quantity can have the name of another key of a model, or of a key within its `priors` or `between`.
_RESERVED = ("family", "contaminant", "fixed", "truncated", "between", "covariance", "priors")
_RESERVED_WITHIN = ("nu", "scale", "effects", "all")

_given: dict[str, dict[str, Family]] = {}  # The keys are name and revision, with the newest last.


def find(name: str, revision: str | None = None) -> Family:
    """Return the family of this name: this revision if it is still at hand, and otherwise the newest."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    known = _given.get(name) or _load_installed(name)
    return known.get(revision or "") or [*known.values()][-1]


def revision_of(name: str) -> str:
    """Return a hash of a user's family, so that fits of its older code aren't taken as done."""
    return "" if name in BUILT_IN else [*(_given.get(name) or _load_installed(name))][-1]


def admit(given: object) -> str:
    """Let this process find a user's family, and return its name."""
    family = _checked_instance(given)
    known, revision = _given.setdefault(family.name, {}), _hash_code(family, whole_files=False)
    known.pop(revision, None)
    known[revision] = family
    return family.name


@cache
def _load_installed(name: str) -> dict[str, Family]:
    """Load a family from its entry point, keyed by its revision. A study file can run no other code."""
    points = metadata.entry_points(group=ENTRY_POINTS)
    if name not in points.names:
        known = [*BUILT_IN, *sorted(points.names), *_given]
        choices = f"{nearest(name[:200], known)} The choices are {listing(known, 20)}.".lstrip()
        raise InputError(
            f"there is no family {name!r}. {choices} For one of your own, install its package, or in Python "
            "give its class as `family`."
        )
    try:
        loaded = points[name].load()
    except Exception as error:
        raise InputError(
            f"the family {name!r} is installed as {points[name].value}, which can't be loaded ({error!r}). "
            "Mend or reinstall its package."
        ) from error
    family = _checked_instance(loaded)
    if family.name != name:
        raise InputError(f"the entry point {name!r} gives a family named {family.name!r}. Name them alike.")
    return {_hash_code(family, whole_files=True): family}


def _hash_code(family: Family, whole_files: bool) -> str:
    """Hash the user's classes, or the files that hold them, and the instance's plain settings."""
    classes = [kind for kind in type(family).__mro__ if not issubclass(Family, kind)]
    plain = {key: value for key, value in vars(family).items() if isinstance(value, str | int | float)}
    return hashlib.sha256(
        repr([plain, *(_source_text(kind, whole_files) for kind in classes)]).encode()
    ).hexdigest()[:16]


def _source_text(kind: type, whole_file: bool) -> str:
    try:
        return inspect.getsource(sys.modules[kind.__module__] if whole_file else kind)
    except (OSError, TypeError, KeyError):  # The class was typed at a prompt, or in a notebook.
        methods = (member.__code__ for member in vars(kind).values() if inspect.isfunction(member))
        text = repr([(code.co_code, code.co_names, code.co_consts) for code in methods])
        return re.sub(r"<code object .*?line \d+>", "", text)


def _checked_instance(given: object) -> Family:
    family = given() if isinstance(given, type) and issubclass(given, Family) else given
    if not isinstance(family, Family):
        raise InputError(f"a family is a name or a subclass of hlba_hpc.Family, but this is {given!r:.80}.")
    if fault := _breach_of_contract(family):
        raise InputError(f"the family {type(family).__name__} {fault}.")
    return family


def _breach_of_contract(family: Family) -> str:
    """Say what is wrong with a user's family, or return "" if nothing is."""
    if not isinstance(family.name, str) or not _NAME.fullmatch(family.name) or family.name in BUILT_IN:
        return f"needs a `name` of letters, digits and '_', other than {listing(BUILT_IN)}"
    quantities = family.quantities
    if not (isinstance(quantities, tuple | list) and {type(q) for q in quantities} == {Quantity}):
        return "needs `quantities`, a list of one or more hlba_hpc.Quantity"
    for method in ("log_density", "simulate"):
        if getattr(type(family), method) is getattr(Family, method):
            return f"needs a method `{method}`"
    reserved = _RESERVED + _RESERVED_WITHIN
    for q in quantities:
        if not _NAME.fullmatch(q.name) or q.name in reserved or family.keys.count(q.name) > 1:
            return (
                f"can't name a quantity {q.name!r}. Give each its own name of letters, digits and '_', other "
                f"than {listing(reserved, 20)}"
            )
        if q.link not in (("log",) if q.name == NON_DECISION else ("log", "identity", "logit")):
            return (
                f"gives {q.name} the link {q.link!r}. Use log, identity or logit, and log for {NON_DECISION}"
            )
        if not {"log": q.guess > 0, "logit": 0 < q.guess < 1, "identity": True}[q.link]:
            return f"guesses {q.guess:g} for {q.name}, which its link {q.link} can't give"
    return ""
