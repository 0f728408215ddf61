"""One replicate, as it is stored."""

import json
from collections.abc import Sequence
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
    study: str  # This is YAML, from `recorded_study`.
    data_hash: str  # This is `Trials.fingerprint`.
    fingerprint: str  # This is `Task.fingerprint`.
    versions: dict[str, str]
    hosts: tuple[str, ...]  # These are the nodes of the ranks, `numbered`.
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


def numbered(hosts: Sequence[str]) -> tuple[str, ...]:
    """Put a number in place of each host's name, which a shared fit shouldn't give away."""
    numbers = {host: str(number) for number, host in enumerate(dict.fromkeys(hosts), 1)}
    return tuple(numbers[host] for host in hosts)
