"""What a fit should ask of a cluster. These are generous guesses, and a retry asks for more."""

import math
from dataclasses import dataclass, field, replace

from hlba_hpc.inputs.schema.settings import (
    LARGEST_RUN,
    MOST_PARTICLES,
    MOST_REPAIRS,
    SMALLEST_RUN,
    PmwgSettings,
    SmcSettings,
)
from hlba_hpc.inputs.schema.study_spec import ClusterSpec
from hlba_hpc.inputs.study.task import Task

SAFETY = 4  # It allows for slow nodes, and for ranks that wait on each other.
SAFETY_AT_MOST_EFFORT = 1.5
START_MINUTES = 10  # Imports from a shared disk, and compiling, can take this long.
BASE_MB = 1000  # Python and the compiler take this much.
SHORT_SECONDS = 300  # A fit with less work than this isn't worth a job, or a second rank.
SECONDS_PER_RANK = 60  # A rank with less work than this isn't worth a longer wait in the queue.
MOST_RANKS = 128
UNDIVIDED = 0.01  # Every rank repeats this share of a long fit (Amdahl's law; see benchmarks/split.py).
USUAL_PARTICLES, USUAL_AIM = 500, 0.28  # A default fit uses this many in all, for this standard error.


@dataclass(frozen=True)
class Needs:
    """What one job asks of a cluster."""

    ranks: int
    minutes: int
    memory_mb: int  # per rank
    seconds: float = field(default=0.0, compare=False)  # It is expected to take this long on these ranks.

    @property
    def core_seconds(self) -> float:
        return self.seconds * self.ranks

    def within(self, cores: int | None) -> "Needs":
        """Return the request on at most this many cores, with its time stretched to match."""
        ranks = max(1, min(self.ranks, cores or self.ranks))
        slower = self.ranks / ranks
        return Needs(ranks, math.ceil(self.minutes * slower), self.memory_mb, self.seconds * slower)

    def on_attempt(self, attempt: int) -> "Needs":
        """Return the request for a retry: time doubles with each, and memory grows by half of the first."""
        minutes, memory_mb = self.minutes * 2 ** (attempt - 1), self.memory_mb * (attempt + 1) // 2
        return replace(self, minutes=minutes, memory_mb=memory_mb)


@dataclass(frozen=True)
class Cost:
    """A fit's time in seconds of one core: as usual, and if it raises its effort as far as it may."""

    usual: float
    most: float


def needs_of_fit(
    task: Task, cluster: ClusterSpec, site_ranks: int | None = None, cores: int | None = None
) -> Needs:
    """Return the ranks, time and memory to ask for. `cores` is the most that one job can have."""
    cost, (width, draws) = cost_of(task), _width_and_draws(task)
    wanted = math.ceil(cost.usual / SECONDS_PER_RANK) if cost.usual > SHORT_SECONDS else 1
    worth = min(wanted, MOST_RANKS, cores or MOST_RANKS)
    ranks = cluster.ranks or min(site_ranks or worth, width)
    busy = 1 / (UNDIVIDED + (1 - UNDIVIDED) / min(ranks, width))
    allowed = max(SAFETY * cost.usual, SAFETY_AT_MOST_EFFORT * cost.most) / busy
    subjects, parameters = len(task.design.trials.subjects), len(task.design.parameters)
    # The draws are held several times over while they are joined and written.
    size = 6 * 8 * draws * (subjects + parameters) * parameters + 400 * len(task.design.trials.rt)
    return Needs(
        ranks,
        cluster.minutes or START_MINUTES + math.ceil(allowed / 60),
        cluster.memory_mb or BASE_MB + math.ceil(size / 1e6),
        max(cost.usual / busy, 60 * ((cluster.minutes or 0) - START_MINUTES) / SAFETY),
    )


def needs_of_report(fits: list[Needs]) -> Needs:
    """Return the report's request. It holds every fit's draws once, where a fit holds several copies."""
    beyond = [max(0, fit.memory_mb - BASE_MB) for fit in fits]
    return Needs(1, 30 + len(fits), 2 * BASE_MB + max(beyond) + sum(beyond) // 3)


def cost_of(task: Task) -> Cost:
    """Predict a fit's time from the sizes of its data, its model and its sampler's settings."""
    trials, settings = task.design.trials, task.settings
    subjects, parameters = len(trials.subjects) / 19, len(task.design.parameters) / 7
    each = len(trials.rt) / len(trials.subjects)
    compressed, exact = (max(1, each / most) * len(trials.responses) / 2 for most in (3000, 100))
    # A pilot, or 250 particles both ways, costs a unit. The law fits seven studies of 14 to 300 subjects.
    unit = 0.6 + 0.8 * subjects**1.15 * parameters**2.3
    if not task.design.group.hierarchical:
        unit = 2.5 * subjects * parameters**2
    if task.design.cell.max() > each / 4:  # Few trials share a density, as under a covariate.
        unit *= 3
    if isinstance(settings, SmcSettings):
        return _cost_of_smc(settings, task.aim, unit * (compressed if settings.compress else exact))
    if isinstance(settings, PmwgSettings):
        sweeps = (settings.burn_in + settings.adaptation + settings.iterations) * (1 + settings.ladder)
        moves = settings.chains * sweeps * settings.candidates * (compressed if settings.compress else exact)
    else:
        chain_count = settings.chains_for(len(task.design.parameters))
        moves = chain_count * (settings.burn_in + settings.iterations) * exact
    chains, pilot = 4e-4 * moves * subjects * parameters, unit * compressed
    # Unless `is2` is stated, tempering follows when the chains' own evidence falls short.
    most = _cost_of_smc(SmcSettings(), task.aim, pilot).most if settings.is2 is None else pilot
    return Cost(chains + pilot, chains + most)


def _cost_of_smc(settings: SmcSettings, aim: float, pilot: float) -> Cost:
    moves = (settings.candidates or 3) / 3 * (settings.sweeps or 3) / 3
    particle = pilot / 250 * moves * (25 if settings.start == "prior" else 1)
    # The variance falls in proportion to the particles.
    wanted = min(max(USUAL_PARTICLES * (USUAL_AIM / aim) ** 2, SMALLEST_RUN), MOST_PARTICLES)
    # A repair has more sweeps.
    repairs = MOST_REPAIRS * 3 * (pilot + particle * (settings.particles or SMALLEST_RUN))
    return Cost(
        pilot + particle * (settings.particles or wanted),
        pilot + particle * (settings.particles or MOST_PARTICLES) + repairs,
    )


def _width_and_draws(task: Task) -> tuple[int, int]:
    """Return how many ranks the fit can keep busy, and how many draws it holds at the most."""
    settings, subjects = task.settings, len(task.design.trials.subjects)
    team = max(1, subjects // 16)  # So many ranks can share the same particles, by splitting the subjects.
    if isinstance(settings, SmcSettings):
        width = max(1, (settings.particles or SMALLEST_RUN) // 4) * team
        draws = settings.draws + 2 * (settings.particles or LARGEST_RUN)
    else:
        if isinstance(settings, PmwgSettings):
            chains, width = settings.chains, max(settings.chains, team)
        else:
            chains = width = settings.chains_for(len(task.design.parameters))
        draws = chains * settings.iterations // settings.thin + 2 * LARGEST_RUN * (settings.is2 is None)
    return width if task.design.group.hierarchical else subjects, draws
