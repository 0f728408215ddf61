"""What a fit records of its study. People share fits, so only what is listed here goes into one."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import yaml

from hlba_hpc.inputs.cell_text import header_key
from hlba_hpc.inputs.design.model_arrays import Trials
from hlba_hpc.inputs.schema.data_spec import DataSpec
from hlba_hpc.inputs.schema.file_spec import FileSpec
from hlba_hpc.inputs.schema.safe_yaml import parse_yaml
from hlba_hpc.inputs.schema.study_spec import SimulateSpec, StudySpec

# The keys that say what the data mean are recorded, and not those that say where they are kept.
_RECORDED_KEYS = {
    "data": DataSpec().model_dump().keys() - {*FileSpec.model_fields, "from_path", "subject_table"},
    "simulate": SimulateSpec.model_fields.keys() - {"design"},
}


def recorded_columns(spec: StudySpec) -> list[str]:
    """List the columns that a fit holds beside its outcomes. A rival model's predictors are among them."""
    data = spec.data
    return [*spec.columns, *data.extra_columns, *data.covariates, *data.levels, *data.recode]


def recorded_trials(trials: Trials, columns: Collection[str]) -> Trials:
    """Return the trials with just these factors and covariates, and the warnings that may be shared."""
    keys = set(map(header_key, columns))
    return replace(
        trials,
        factors={name: own for name, own in trials.factors.items() if header_key(name) in keys},
        covariates={name: own for name, own in trials.covariates.items() if header_key(name) in keys},
        warnings=trials.shared_warnings or (),
    )


def recorded_study(text: str) -> str:
    """Write a study anew from its keys and values, which leaves out its comments, files and folders."""
    given = parse_yaml(text, "the study")[0] or {}
    given.pop("cluster", None)  # It changes no result, and so no report.
    for section, keys in _RECORDED_KEYS.items():
        if given.get(section):
            given[section] = {key: value for key, value in given[section].items() if key in keys}
    return yaml.dump(given, Dumper=_Writer, sort_keys=False, allow_unicode=True, default_flow_style=None)


class _Writer(yaml.SafeDumper):
    """Writes what `parse_yaml` read, in which every value is text, as a person would type it."""

    def represent_data(self, data: Any) -> yaml.Node:
        if data is None:  # In a list, the word null is a level.
            return self.represent_scalar("tag:yaml.org,2002:null", "~")
        if isinstance(data, str) and re.fullmatch(r"true|false|-?(0|[1-9][0-9]*)(\.[0-9]+)?", data):
            return self.represent_scalar(self.resolve(yaml.ScalarNode, data, (True, False)), data)
        return super().represent_data(data)
