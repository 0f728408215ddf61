"""What one run of one estimator gives."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Estimate:
    """A log evidence in nats, with the standard error that the run itself can vouch for."""

    value: float
    se: float
    fault: str = ""  # in plain words, the diagnostic that failed; empty when all passed
    diagnostics: dict[str, float] = field(default_factory=dict)  # such as "ess" and "pareto_k"
