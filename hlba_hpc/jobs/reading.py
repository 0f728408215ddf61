"""A digest of what a study and its data say, by which a run knows that they have changed."""

from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import digest
from hlba_hpc.inputs.study.study import Study, load_study
from hlba_hpc.jobs.plan import Kind, Plan
from hlba_hpc.results.storage.codec import members

CHANGED = "the study or its data changed during the run"


def read_study(kind: Kind, path: Path) -> Study:
    """Read the user's study. That of a recovery may have a design in place of data."""
    if kind != "recovery":
        return load_study(path)
    from hlba_hpc.results.simulation.template import template_from_file  # It is slow to load.

    return template_from_file(path).study


def reading_of(kind: Kind, study: Study) -> str:
    """Hash the keys that bear on the results, and the trials. The private warnings may name paths."""
    keys = study.spec.model_dump(exclude={"cluster"} if kind == "recovery" else {"cluster", "simulate"})
    trials = {name: part for name, part in (members(study.trials) or {}).items() if name != "warnings"}
    return digest(keys, _deep_digest(trials))


def has_changed(plan: Plan) -> bool:
    """Return whether the study or its data say anything else than when the plan was made."""
    try:
        return reading_of(plan.kind, read_study(plan.kind, Path(plan.study))) != plan.reading
    except InputError:
        return True


def _deep_digest(value: object) -> str:
    parts = members(value)
    return digest(value) if parts is None else digest(*parts, *map(_deep_digest, parts.values()))
