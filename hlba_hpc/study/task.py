"""One replicate to run."""

from dataclasses import dataclass

from hlba_hpc.study.design import Design, digest
from hlba_hpc.study.settings import Sampler, Settings


@dataclass(frozen=True)
class Task:
    model: str
    design: Design
    sampler: Sampler
    settings: Settings
    seed: int  # from 0 to 2**63 - 1
    study: str = ""  # the study as YAML text, for the record

    def fingerprint(self) -> str:
        """Equal for two tasks just when they give the same numbers."""
        return digest(self.design.fingerprint(), self.sampler, self.settings, self.seed)
