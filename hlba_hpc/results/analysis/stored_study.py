"""The study that a stored fit was made from: read as it was meant, and cut down to what may be shared."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.design.model_arrays import MATCH_LEVELS, Trials
from hlba_hpc.inputs.schema.safe_yaml import parse_yaml
from hlba_hpc.inputs.schema.study_spec import StudySpec
from hlba_hpc.inputs.schema.validation import validate_study
from hlba_hpc.inputs.study.record import recorded_columns, recorded_study, recorded_trials
from hlba_hpc.inputs.trials.shared_warnings import with_count_of_rest
from hlba_hpc.results.storage.result import Result, numbered

# The warnings of formats 1 and 2 put every column and cell in quotes, and name a file only in these phrases.
_QUOTED = re.compile(r"""(?<!\w)(['"])(.*?)\1(?!\w)""")
_NAMES_A_FILE = re.compile(r", (line|row) \d|is not UTF-8|start alike in|has no row for")


def stored_study(result: Result, name: str = "") -> StudySpec:
    """Parse the study that a fit stores, under the fit's preset, which formats 1 and 2 don't state in it."""
    return _parsed(result.study, result.design.preset, name)


def shareable(result: Result) -> Result:
    """Cut a fit of format 1 or 2 down to what a fit records. Those hold all that was read, and from where."""
    result, design = replace(result, hosts=numbered(result.hosts)), result.design
    if design.trials.shared_warnings is not None:
        return result
    study, columns = _recorded_parts(result.study, design.preset)
    trials = recorded_trials(design.trials, [*design.predictors, *columns])
    shareable_warnings = list(_naming_only(trials, design.trials.warnings))
    warnings = with_count_of_rest(shareable_warnings, len(design.trials.warnings))
    trials = replace(trials, warnings=warnings, shared_warnings=warnings)
    return replace(result, study=study, design=replace(design, trials=trials))


def _parsed(text: str, preset: str, name: str = "") -> StudySpec:
    given, source = parse_yaml(text, name)
    return validate_study(given | {"preset": preset} if isinstance(given, dict) else given, source)


@lru_cache(maxsize=8)
def _recorded_parts(text: str, preset: str) -> tuple[str, list[str]]:
    """Return a study's recorded text and columns, as far as it can be read. Its families may be absent."""
    study, columns = "", []
    with suppress(InputError):
        study = recorded_study(text)
        columns = recorded_columns(_parsed(text, preset))
    return study, columns


def _naming_only(trials: Trials, warnings: tuple[str, ...]) -> Iterator[str]:
    """Yield the warnings that name nothing but what these trials hold."""
    held = {*trials.subjects, *trials.responses, *MATCH_LEVELS, *trials.factors, *trials.covariates}
    held |= {level for factor in trials.factors.values() for level in factor.levels}
    for warning in warnings:
        if not _NAMES_A_FILE.search(warning) and {text for _, text in _QUOTED.findall(warning)} <= held:
            yield warning
