"""The two files of `hlba simulate`: the trials, and the parameters that generated them."""

from pathlib import Path

from hlba_hpc.results.storage.ownership import Outputs, head_of

_TRUTH_HEADER = b"subject\tparameter\tsampling\tnatural"


def truth_file(trials: Path) -> Path:
    return trials.with_suffix(".truth.tsv")  # A glob of .csv data files must leave it out.


def checked_outputs(trials: Path) -> Outputs:
    """Return the two files as outputs, or refuse if a file of the user's is in their way."""
    truth = truth_file(trials)

    def recognises(path: Path) -> bool:
        """Return whether the pair looks simulated: the parameters are written after the trials."""
        return (
            head_of(truth).startswith(_TRUTH_HEADER) and truth.stat().st_mtime_ns >= path.stat().st_mtime_ns
        )

    outputs = Outputs(trials.parent, f"simulate-{trials.name}", recognises)
    outputs.check([trials.name, truth.name])
    return outputs
