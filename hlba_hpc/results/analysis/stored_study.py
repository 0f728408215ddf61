"""The study that a stored fit was made from, read as it was meant."""

from hlba_hpc.inputs.schema.safe_yaml import parse_yaml
from hlba_hpc.inputs.schema.study_spec import StudySpec
from hlba_hpc.inputs.schema.validation import validate_study
from hlba_hpc.results.storage.result import Result


def stored_study(result: Result, name: str = "") -> StudySpec:
    """Parse the study that a fit stores, under the fit's preset, which formats 1 and 2 don't state in it."""
    given, source = parse_yaml(result.study, name)
    with_preset = given | {"preset": result.design.preset} if isinstance(given, dict) else given
    return validate_study(with_preset, source)
