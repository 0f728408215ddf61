"""The plain arrays that describe one model on one set of trials, which is all that a sampler needs."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from hlba_hpc.arrays import Flags, Floats, Ints
from hlba_hpc.families import registry
from hlba_hpc.families.contract import Family

TIMEOUT = -1
"""The response code of a trial that reached its deadline. Its `rt` is that deadline.

A withheld response, as in a go/no-go task, has this code too.
"""

MATCH_LEVELS = ("correct", "error")
"""The levels of `match`. They are also the responses, where the data give only accuracy."""

NEITHER = "neither"
"""Every accumulator has this level of `match` on a trial that, unlike others, has no correct response."""

NO_STIMULUS = "none"
"""A table has this word for the correct response of such a trial."""

Preset = Literal["default", "paper"]
"""A study takes either this package's defaults, or those of Gunawan et al. (2020)."""

Link = Literal["log", "identity", "increments", "logit", "fixed"]


@dataclass(frozen=True)
class Factor:
    """A categorical column. `codes` indexes `levels`, one per trial; -1 is an empty cell."""

    levels: tuple[str, ...]
    codes: Ints


@dataclass(frozen=True)
class History:
    """How a factor is made from each subject's previous trial in the same block."""

    of: str  # "response", "stimulus" or "accuracy"
    block: Ints  # (trials,)


@dataclass(frozen=True)
class Trials:
    """The trials that are fitted, in the order of the user's table."""

    subjects: tuple[str, ...]
    responses: tuple[str, ...]  # Each has one accumulator.
    subject: Ints
    rt: Floats  # seconds
    response: Ints  # This indexes `responses`, or is TIMEOUT.
    stimulus: Ints  # This is the correct response, or -1 where there is none or the data don't say.
    factors: dict[str, Factor] = field(default_factory=dict)
    covariates: dict[str, Floats] = field(default_factory=dict)
    deadline: Floats | None = None  # per trial, in seconds
    excluded: dict[str, dict[str, int]] = field(default_factory=dict)  # reason -> subject -> count
    warnings: tuple[str, ...] = ()
    shared_warnings: tuple[str, ...] | None = None  # A fit records these in place of `warnings`.
    available: Flags | None = None  # (trials, responses). None means that every response races.
    window: Floats | None = None  # (trials, 2). The likelihood is conditional on an RT between these.
    withheld: int | None = None  # This response is given by doing nothing until the deadline.
    # These two hold the predictors that have a value for each accumulator, as (trials, responses).
    response_factors: dict[str, Factor] = field(default_factory=dict)
    response_covariates: dict[str, Floats] = field(default_factory=dict)
    history: dict[str, History] = field(default_factory=dict)  # Its keys are among those of `factors`.
    window_from_rts: bool = False  # If so, the window was computed from these RTs, and suits no others.

    @property
    def is_accuracy_coded(self) -> bool:
        """Tell whether the accumulators are just 'correct' and 'error', as the data name no responses."""
        return self.responses == MATCH_LEVELS and not self.stimulus.any()

    @property
    def is_partly_scored(self) -> bool:
        """Tell whether some trials have a correct response and others have none."""
        return bool(self.stimulus.min() < 0 <= self.stimulus.max())

    def accuracy(self, rows: Ints | slice = slice(None)) -> float | None:
        """Return the share correct of the responses in these rows that can be, or None if none can."""
        given, right = self.choices(self.response[rows]), self.stimulus[rows]
        scored = (given != TIMEOUT) & (right >= 0)
        return float((given == right)[scored].mean()) if scored.any() else None

    def is_by_response(self, name: str) -> bool:
        """Tell whether a predictor has a value for each accumulator."""
        return name in self.response_factors or name in self.response_covariates

    def choices(self, response: Ints | None = None) -> Ints:
        """Return the responses (by default the observed ones), with a withheld one in place of TIMEOUT."""
        response = self.response if response is None else response
        return response if self.withheld is None else np.where(response == TIMEOUT, self.withheld, response)

    def offered(self) -> Ints:
        """Count the responses that are on offer in each trial."""
        if self.available is None:
            return np.broadcast_to(len(self.responses), len(self.rt))
        return np.asarray(self.available.sum(axis=1))

    def fingerprint(self) -> str:
        """Hash the observations. Two evidences are comparable just when these hashes are equal."""
        kept = () if self.window is None else (self.window, self.deadline)
        return digest(self.subjects, self.responses, self.subject, self.rt, self.response, *kept)


@dataclass(frozen=True)
class Curve:
    """A quantity that goes from an initial value to an asymptote, over trials n = 1, 2, 3 and so on.

        asymptote + (initial − asymptote)·exp(−rate·clock)

    The clock is n − 1 for an exponential curve, and log n for a power curve. The quantity's last parameter
    is the log of the rate. The `changes` before it enter the initial value alone.
    """

    changes: int
    clock: Floats  # (distinct rows,)


@dataclass(frozen=True)
class Regression:
    """How one quantity follows from a subject's parameters α.

    With x = rows[index[cell, accumulator]] and a = α[first : first + rows.shape[1]], it is

        log         exp(x·a + offset)
        identity    x·a + offset
        increments  x·exp(a)
        logit       1 / (1 + exp(−x·a − offset))
        fixed       offset

    where `offset` holds one number per row. A fixed quantity has no columns.
    """

    link: Link
    first: int
    rows: Floats  # (distinct rows, own parameters)
    offset: Floats  # (distinct rows,)
    index: Ints  # (cells, accumulators)
    curve: Curve | None = None  # With a curve, the forms above give its initial value.

    def on(self, rows: Ints) -> "Regression":
        """Return the regression with just these rows. Its `index` no longer applies."""
        curve = self.curve and replace(self.curve, clock=self.curve.clock[rows])
        return replace(self, rows=self.rows[rows], offset=self.offset[rows], curve=curve)

    @property
    def settled(self) -> "Regression":
        """Return the regression of a curve's asymptote, or the whole regression if it has no curve."""
        if self.curve is None:
            return self
        return replace(self, rows=self.rows[:, : -1 - self.curve.changes], curve=None)

    @property
    def columns(self) -> slice:
        """Return the positions of this quantity's parameters in α."""
        return slice(self.first, self.first + self.rows.shape[1])


@dataclass(frozen=True)
class Terms:
    """Coordinates u in which a prior is simple. The coefficients, or a subject's parameters, are basis·u.

    Each coordinate belongs to a term, and the prior is the same in every direction of a term. A coordinate
    has the place of a coefficient or parameter of its own quantity.
    """

    basis: Floats  # (coordinates, coordinates)
    term: Ints  # (coordinates,)
    names: tuple[str, ...]  # (terms,)
    effects: tuple[str, ...]  # (terms,). Each term belongs to this effect, which is empty for a baseline.
    width: Floats  # (terms,)
    per_unit: Floats  # (terms,). This multiplies a stated width, and is 1 except under a covariate.

    @classmethod
    def as_written(cls, names: tuple[str, ...], width: Floats) -> "Terms":
        """Make each coefficient or parameter a term of its own."""
        count = len(names)
        return cls(np.eye(count), np.arange(count), names, ("",) * count, width, np.ones(count))

    @property
    def members(self) -> Flags:
        """Mark the coordinates of each term, as (terms, coordinates)."""
        return np.arange(len(self.names))[:, None] == self.term

    @property
    def marginal_width(self) -> Floats:
        """Return the width of the prior that the terms imply for each coefficient or parameter."""
        return np.linalg.norm(self.basis * self.width[self.term], axis=1)


@dataclass(frozen=True)
class PriorTerms:
    """The prior on β and Σ.

    Each term of `means` is an independent multivariate t, or a normal, with its width as the scale. In the
    coordinates of `spreads`, each block of Σ has the prior of Huang and Wand (2013), with the widths as its
    scales and one auxiliary variable for each term.
    """

    means: Terms
    centre: Floats  # (coefficients,): in the coordinates of `means`
    dof: Floats  # (terms of `means`,): inf for a normal
    spreads: Terms
    block: Ints  # (parameters,): in the coordinates of `spreads`

    @property
    def identity(self) -> tuple[object, ...]:
        """Return the parts that go into a fingerprint. The bases don't, as machines round them apart."""
        parts = [(own.term, own.names, own.width) for own in (self.means, self.spreads)]
        return (*parts[0], *parts[1], self.centre, self.dof, self.block)


@dataclass(frozen=True)
class Group:
    """The group level: α_j ~ N(m_j, Σ), where m_j[d] sums predictors[j, k]·β[k] over k with parameter[k] = d.

    The first D coefficients are the group means μ, in the parameters' order and with predictor 1.
    Any further ones are between-subject effects. Without `terms`, the prior is on each of them as it is
    written. With `terms`, the fields `prior_mean`, `prior_sd`, `block` and `scale` only describe its margins.
    """

    names: tuple[str, ...]  # (coefficients,)
    parameter: Ints  # (coefficients,)
    predictors: Floats  # (subjects, coefficients)
    prior_mean: Floats  # (coefficients,): β[k] ~ N(prior_mean[k], prior_sd[k]²)
    prior_sd: Floats
    block: Ints  # (parameters,): Σ is zero between parameters of different blocks
    scale: Floats  # (parameters,): the Huang–Wand A_d
    nu: float = 2.0  # the Huang–Wand ν
    shared: tuple[str, ...] = ()  # parameters that equal their group mean in every subject
    hierarchical: bool = True  # if not, each α_j has the prior of the group means, and there is no β or Σ
    terms: PriorTerms | None = None

    @cached_property
    def prior(self) -> PriorTerms:
        """Return the prior by terms. Without `terms`, each coefficient is a term of its own."""
        if self.terms is not None:
            return self.terms
        means = Terms.as_written(self.names, self.prior_sd)
        spreads = Terms.as_written(self.names[: len(self.block)], self.scale)
        return PriorTerms(means, self.prior_mean, np.full(len(self.names), np.inf), spreads, self.block)

    def under(self, prior: PriorTerms) -> "Group":
        """Return the same group with this prior, and with the margins that it implies."""
        reached = prior.spreads.basis != 0
        linked = reached @ (prior.block[:, None] == prior.block) @ reached.T
        first = np.linalg.matrix_power(linked, len(linked)).argmax(axis=1)
        return replace(
            self,
            prior_mean=prior.means.basis @ prior.centre,
            prior_sd=prior.means.marginal_width,
            block=np.unique(first, return_inverse=True)[1],
            scale=prior.spreads.marginal_width,
            terms=prior,
        )

    @property
    def varying(self) -> Flags:
        """Mark the parameters that differ between subjects."""
        return np.array([name not in self.shared for name in self.names[: len(self.block)]])

    @property
    def has_variance(self) -> Flags:
        """Mark the parameters whose variance between subjects is estimated."""
        return self.varying & self.hierarchical


@dataclass(frozen=True)
class Design:
    """A model laid out on its trials. A cell is a set of trials that share every design row."""

    trials: Trials
    parameters: tuple[str, ...]
    cell: Ints  # (trials,)
    # The family's quantities come in its order. A mixture model then has "contaminant", which is a
    # probability, and is the same for all accumulators.
    quantities: dict[str, Regression]
    group: Group
    truncated: bool = False  # It applies only to a family whose drifts can be truncated.
    # A contaminant is a uniform guess at the response, at a uniform time in this window of seconds.
    contaminant_window: tuple[float, float] | None = None
    predictors: tuple[str, ...] = ()  # The formulas use these factors and covariates of `trials`.
    description: dict[str, str] = field(default_factory=dict)  # See `description.describe`.
    warnings: tuple[str, ...] = ()
    family_name: str = registry.DEFAULT
    family_revision: str = ""  # This identifies the code of a family that isn't built in.
    preset: Preset = "paper"  # A stored fit that names no preset has this one.

    @property
    def family(self) -> Family:
        return registry.find(self.family_name, self.family_revision).variant(self.quantities, self.truncated)

    @property
    def upper_boundary(self) -> str | None:
        """Name the response at the upper boundary, or return None if the family has no boundaries."""
        return self.trials.responses[1] if any(q.towards for q in self.family.quantities) else None

    def fingerprint(self) -> str:
        """Hash the design. Equal hashes mean the same posterior, under the same names.

        Stored fits are known by it, so the order of its parts is part of the format.
        """
        group, is_default = self.group, self.family_name == registry.DEFAULT
        stated = {"available": self.trials.available, "withheld": self.trials.withheld}
        prior = (group.prior_mean, group.prior_sd, group.block, group.scale)
        curves = {name: q.curve for name, q in self.quantities.items() if q.curve is not None}
        return digest(
            self.trials.fingerprint(),
            self.parameters,
            self.cell,
            *(
                x
                for name, q in self.quantities.items()
                for x in (name, q.link, q.first, q.rows, q.offset, q.index)
            ),
            *(group.names, group.parameter, group.predictors),
            *(prior if group.terms is None else group.terms.identity),
            group.nu,
            self.truncated,
            self.contaminant_window,
            *(() if is_default else (self.family_name, self.family_revision, self.trials.stimulus)),
            *(x for name, value in stated.items() if value is not None for x in (name, value)),
            *(x for name, curve in curves.items() for x in (name, curve.changes, curve.clock)),
            *group.shared,
            *(() if group.hierarchical else ("no hierarchy",)),
            *(() if self.preset == "paper" else (self.preset, self.trials.deadline)),
        )


def digest(*parts: object) -> str:
    """Return a SHA-256 of arrays and plain values that doesn't depend on the width of integers."""
    sha = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            sha.update(repr(part.shape).encode())
            sha.update(np.ascontiguousarray(part, "<f8" if part.dtype.kind == "f" else "<i8").tobytes())
        else:
            sha.update(repr(part).encode())
    return sha.hexdigest()
