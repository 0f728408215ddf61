"""One replicate to run."""

import math
from dataclasses import dataclass, replace

from hlba_hpc.inputs.design.model_arrays import Design, digest
from hlba_hpc.inputs.schema.settings import PRECISION, Sampler, Settings

_MARGIN = 0.7  # The pooled error is itself uncertain, and grows with the replicates' spread.
_FORMAT_1_DEFAULTS = {"particles": 250, "candidates": 3, "is2": 1000}


@dataclass(frozen=True)
class Task:
    """All that is needed to fit one replicate of one model with one sampler."""

    model: str
    design: Design
    sampler: Sampler
    settings: Settings
    seed: int  # from 0 to 2**63 - 1
    study: str = ""  # This YAML is stored with the fit.
    precision: float = PRECISION
    replicates: int = 4  # This many replicates are to reach the precision together.

    @property
    def aim(self) -> float:
        """Return the standard error that this replicate should reach alone."""
        return _MARGIN * self.precision * math.sqrt(self.replicates)

    def fingerprint(self) -> str:
        """Hash the task. With equal hashes, one result serves for both, whatever the number of replicates."""
        design_hash = self.design.fingerprint()
        return digest(design_hash, self.sampler, self.settings, self.seed, float(self.precision))

    def fingerprints(self) -> tuple[str, ...]:
        """List the hashes of stored fits that serve: its own, and that of the same task in format 1."""
        if self.precision != PRECISION:
            return (self.fingerprint(),)
        unstated = {k: v for k, v in _FORMAT_1_DEFAULTS.items() if getattr(self.settings, k, v) is None}
        settings = replace(self.settings, **unstated)  # type: ignore[arg-type]
        return self.fingerprint(), digest(self.design.fingerprint(), self.sampler, settings, self.seed)
