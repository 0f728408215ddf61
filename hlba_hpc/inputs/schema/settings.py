"""The samplers' settings: the `smc`, `pmwg` and `demcmc` sections of a study file.

These are plain dataclasses, so that a rank can hold them without importing the study parser.
A field's metadata gives its bounds (`ge`, `gt`, `le`, `lt`), which the parser enforces.
None leaves a setting to the fit.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

Sampler = Literal["smc", "pmwg", "demcmc"]

PRECISION = 0.2  # This is the standard error, in nats, to reach for a model's pooled log evidence.
SMALLEST_RUN = 128  # Fewer particles can't measure their own error, and it fills the kernels' batches.
LARGEST_RUN = 1024  # This bounds a run's memory. More particles than this are split over runs.
MOST_PARTICLES = 4000  # This bounds the time of a fit whose `precision` is out of reach.
MOST_REPAIRS = 2  # A fit that fails its checks three times is unreliable, and no longer unlucky.


def _bounded_field(default: Any, **bounds: float) -> Any:
    return field(default=default, metadata=bounds)


@dataclass(frozen=True)
class SmcSettings:
    """The settings of density-tempered sequential Monte Carlo."""

    particles: int | None = _bounded_field(None, ge=4, le=100_000)  # This is the paper's M.
    start: Literal["pilot", "prior"] = "pilot"
    ess: float = _bounded_field(0.9, ge=0.01, le=0.999)  # Each step keeps this share of particles effective.
    sweeps: int | None = _bounded_field(None, ge=1, le=10_000)  # This is the paper's L.
    candidates: int | None = _bounded_field(None, ge=2, le=1000)  # The paper's R counts the current value.
    # The fitted proposal has this weight, and the group's normal has the rest.
    mixture: float = _bounded_field(0.9, ge=0.001, le=0.999)
    draws: int = _bounded_field(1000, ge=1, le=1_000_000)  # Whole clouds are kept, to give this many draws.
    compress: bool = True
    is2: int | None = _bounded_field(None, ge=0, le=1_000_000)  # IS² takes this many draws; 0 skips it.


@dataclass(frozen=True)
class PmwgSettings:
    """The settings of particle Metropolis within Gibbs."""

    chains: int = _bounded_field(4, ge=1, le=1024)
    burn_in: int = _bounded_field(100, ge=0, le=1_000_000)
    adaptation: int = _bounded_field(200, ge=0, le=1_000_000)
    iterations: int = _bounded_field(1000, ge=20, le=10_000_000)  # per chain
    thin: int = _bounded_field(1, ge=1, le=10_000)
    candidates: int = _bounded_field(9, ge=2, le=1000)
    mixture: float = _bounded_field(0.9, ge=0.001, le=0.999)
    compress: bool = True
    is2: int | None = _bounded_field(None, ge=0, le=1_000_000)
    bridge: bool = True
    # Thermodynamic integration takes this many steps; 0 skips it.
    ladder: int = _bounded_field(0, ge=0, le=1000)


@dataclass(frozen=True)
class DemcmcSettings:
    """The settings of differential-evolution MCMC."""

    chains: int | None = _bounded_field(None, ge=4, le=1024)
    burn_in: int = _bounded_field(1000, ge=0, le=1_000_000)
    iterations: int = _bounded_field(2500, ge=20, le=10_000_000)
    thin: int = _bounded_field(10, ge=1, le=10_000)
    is2: int | None = _bounded_field(None, ge=0, le=1_000_000)

    def chains_for(self, parameters: int) -> int:
        """Return the stated number of chains, or else three per parameter and at least 16."""
        return self.chains or max(16, 3 * parameters)


Settings = SmcSettings | PmwgSettings | DemcmcSettings

PRESETS: dict[Sampler, dict[str, dict[str, Any]]] = {
    "smc": {
        "paper": {
            "particles": 250,
            "start": "prior",
            "ess": 0.8,
            "sweeps": 10,
            "candidates": 100,
            "mixture": 0.9,
            "draws": 250,
        }
    },
    "pmwg": {
        "paper": {
            "chains": 1,
            "burn_in": 500,
            "adaptation": 500,
            "iterations": 10_000,
            "candidates": 100,
            "mixture": 0.9,
        }
    },
    "demcmc": {"paper": {"chains": 15, "burn_in": 2500, "iterations": 2500, "thin": 10}},
}
"""`preset: NAME` in a sampler's section stands for these values. Keys beside it win."""
