"""One replicate to run."""

import math
from dataclasses import dataclass, replace

from hlba_hpc.inputs.design.model_arrays import Design, digest
from hlba_hpc.inputs.schema.settings import PRECISION, Sampler, Settings

_MARGIN = 0.7  # the pooled error is itself uncertain, and grows with the replicates' spread
_FORMAT_1_DEFAULTS = {"particles": 250, "candidates": 3, "is2": 1000}


@dataclass(frozen=True)
class Task:
    model: str
    design: Design
    sampler: Sampler
    settings: Settings
    seed: int  # from 0 to 2**63 - 1
    study: str = ""  # the study as YAML text, for the record
    precision: float = PRECISION
    replicates: int = 4  # that are to reach it together

    @property
    def aim(self) -> float:
        """The standard error that this replicate should reach alone."""
        return _MARGIN * self.precision * math.sqrt(self.replicates)

    def fingerprint(self) -> str:
        """Equal for two tasks when one's result serves for the other. Adding replicates doesn't change it."""
        return digest(
            self.design.fingerprint(), self.sampler, self.settings, self.seed, float(self.precision)
        )

    def fingerprints(self) -> tuple[str, ...]:
        """Those of the stored fits that serve: its own, then the one that format 1 gave the same study."""
        if self.precision != PRECISION:
            return (self.fingerprint(),)
        unstated = {k: v for k, v in _FORMAT_1_DEFAULTS.items() if getattr(self.settings, k, v) is None}
        settings = replace(self.settings, **unstated)  # type: ignore[arg-type]
        return self.fingerprint(), digest(self.design.fingerprint(), self.sampler, settings, self.seed)
