"""One replicate, as it is stored."""

import json
from dataclasses import dataclass

from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.schema.settings import Sampler


@dataclass(frozen=True)
class Result:
    model: str
    sampler: Sampler
    seed: int
    settings: str  # the sampler's settings, as JSON
    study: str  # the study, as YAML
    data_hash: str  # `Trials.fingerprint`
    fingerprint: str  # `Task.fingerprint`
    versions: dict[str, str]
    hosts: tuple[str, ...]  # the node of each rank
    design: Design
    outcome: Outcome
    precision: float | None = None  # the study's, in nats; None just for a fit stored in format 1

    @property
    def particles(self) -> int | None:
        """Return the number of particles in the last forward SMC run, if one is known."""
        forward = self.outcome.evidence.get("smc")
        count = (forward and forward.diagnostics.get("particles")) or json.loads(self.settings).get(
            "particles"
        )
        return int(count) if count else None
