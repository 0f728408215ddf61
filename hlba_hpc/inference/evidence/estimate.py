"""What one run of one estimator gives."""

from dataclasses import dataclass, field

from hlba_hpc.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A log evidence in nats, with the standard error that the run itself can vouch for."""

    value: float
    se: float
    fault: str = ""  # in plain words, the diagnostic that failed; empty when all passed
    diagnostics: dict[str, float] = field(default_factory=dict)  # such as "ess"
    # IS² keeps its weights for their Pareto k. Subjects that are fitted alone have an array each.
    log_weights: tuple[Floats, ...] = field(default=(), compare=False, repr=False)
