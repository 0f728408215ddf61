"""One replicate, as it is stored."""

import json
from dataclasses import dataclass

from hlba_hpc.inference.outcome import Outcome
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.schema.settings import Sampler


@dataclass(frozen=True)
class Result:
    """One replicate's draws and estimates, with the design, settings and versions that made them."""

    model: str
    sampler: Sampler
    seed: int
    settings: str  # These are the sampler's, as JSON.
    study: str  # This is its text, as YAML.
    data_hash: str  # This is `Trials.fingerprint`.
    fingerprint: str  # This is `Task.fingerprint`.
    versions: dict[str, str]
    hosts: tuple[str, ...]  # These are the nodes of the ranks.
    design: Design
    outcome: Outcome
    precision: float | None = None  # It is the study's, in nats, and None just in format 1.

    @property
    def particles(self) -> int | None:
        """Return the number of particles in the last forward SMC run, if one is known."""
        forward = self.outcome.evidence.get("smc")
        count = forward.diagnostics.get("particles") if forward else None
        count = count or json.loads(self.settings).get("particles")  # Format 1 has it only here.
        return int(count) if count else None
