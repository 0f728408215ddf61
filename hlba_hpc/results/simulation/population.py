"""Group values to simulate from, and subjects drawn from them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from hlba_hpc.arrays import Floats
from hlba_hpc.errors import InputError
from hlba_hpc.inference.group.stated import means_of
from hlba_hpc.inference.likelihood.trials import is_valid
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inputs.design.model_arrays import Design, Link
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.inputs.schema.mistakes import Mistake, suggestion
from hlba_hpc.inputs.schema.model_spec import EVERY_PARAMETER
from hlba_hpc.inputs.schema.study_spec import SimulateSpec
from hlba_hpc.wording import listing

_ATTEMPTS = 200


@dataclass(frozen=True)
class Population:
    """The group means, effects and covariance that subjects are drawn from, on the sampling scale."""

    coefficients: Floats
    covariance: Floats

    @classmethod
    def posterior_mean(cls, draws: Draws) -> "Population":
        return cls(draws.coefficients.mean(axis=(0, 1)), draws.covariance.mean(axis=(0, 1)))

    def draw(self, design: Design, rng: np.random.Generator) -> tuple[Floats, int]:
        """Draw each subject's parameters, and count the subjects drawn again for breaking the limit."""
        means = means_of(design.group, self.coefficients[None])[0]
        alpha = np.empty_like(means)
        pending, redrawn = np.ones(len(means), bool), 0
        for _ in range(_ATTEMPTS):
            alpha[pending] = means[pending] + correlated_noise(self.covariance, rng, int(pending.sum()))
            pending = ~is_valid(design, alpha)
            redrawn = redrawn or int(pending.sum())
            if not pending.any():
                return alpha, redrawn
        limit = design.family.limit
        assert limit is not None
        raise InputError(
            f"these group values put {limit.breach} for nearly every subject. Raise {limit.upper}."
        )


def correlated_noise(covariance: Floats, rng: np.random.Generator, count: int) -> Floats:
    """Draw normal noise with this covariance, and exactly none for a parameter that has no variance."""
    varies = np.diag(covariance) > 0
    noise = np.zeros((count, len(covariance)))
    try:
        factor = np.linalg.cholesky(covariance[np.ix_(varies, varies)])
    except np.linalg.LinAlgError:  # A few subjects who were fitted apart have a singular covariance.
        values, vectors = np.linalg.eigh(covariance[np.ix_(varies, varies)])
        factor = vectors * np.sqrt(np.maximum(values, 0))
    noise[:, varies] = rng.standard_normal((count, len(factor))) @ factor.T
    return noise


def to_natural(values: Floats, link: Link) -> Floats:
    """Take values from the sampling scale to the natural one."""
    return values if link == "identity" else expit(values) if link == "logit" else np.exp(values)


def stated_population(stated: SimulateSpec, design: Design, known: Collection[str]) -> Population:
    """Read a study's `simulate` section for one model. `known` has the names in all of its models."""
    names = {"mean": stated.mean, "sd": stated.sd.keys() - {EVERY_PARAMETER}}
    for key, used in (names | {"correlations": {n for c in stated.correlations for n in c[:2]}}).items():
        if unknown := sorted(set(used) - set(known)):
            message = f"no model of the study estimates {unknown[0]!r}. {suggestion(unknown[0], known)}"
            raise Mistake(message, key, unknown[0])
    return Population(_stated_coefficients(stated, design), _stated_covariance(stated, design))


def _stated_coefficients(stated: SimulateSpec, design: Design) -> Floats:
    group, owner = design.group, owners(design)
    keys = list(group.names)
    for name, whole in design.quantities.items():
        quantity = whole.settled
        # A quantity's name stands for its parameters only where each is the value of a cell.
        if np.isin(quantity.rows, (0, 1)).all() and (quantity.rows.sum(axis=1) <= 1).all():
            keys[quantity.columns] = [key if key in stated.mean else name for key in keys[quantity.columns]]
    if missing := [name for name, key in zip(group.names, keys, strict=True) if key not in stated.mean]:
        raise Mistake(f"give a value for {listing(missing, 30)}.", "mean")
    coefficients = np.array([stated.mean[key] for key in keys])
    for k, (key, value) in enumerate(zip(keys, coefficients.copy(), strict=True)):
        link = owner[group.parameter[k]][1]
        if stated.scale == "sampling" or link == "identity":
            continue
        is_probability = link == "logit" and k < len(owner)
        if value <= 0 or (is_probability and value >= 1):
            rule = (
                "between 0 and 1" if is_probability else "above 0, and an effect is a ratio (1 is no effect)"
            )
            message = f"on the natural scale this is {rule}. For logs, add `scale: sampling`."
            raise Mistake(message, "mean", key)
        coefficients[k] = logit(value) if is_probability else np.log(value)
    return coefficients


def _stated_covariance(stated: SimulateSpec, design: Design) -> Floats:
    names = design.parameters
    sd = [
        next((stated.sd[key] for key in (name, quantity, EVERY_PARAMETER) if key in stated.sd), None)
        for name, (quantity, _) in zip(names, owners(design), strict=True)
    ]
    sd = [0.0 if name in design.group.shared else value for name, value in zip(names, sd, strict=True)]
    if missing := [name for name, value in zip(names, sd, strict=True) if value is None]:
        raise Mistake(f"give a value for {listing(missing, 30)}, or `all` for the rest.", "sd")
    correlation = np.eye(len(names))
    for position, (first, second, value) in enumerate(stated.correlations):
        pair = [
            [d for d, (quantity, _) in enumerate(owners(design)) if name in (names[d], quantity)]
            for name in (first, second)
        ]
        if pair[0] == pair[1] and len(pair[0]) == 1:
            raise Mistake("a correlation is between two different parameters.", "correlations", position)
        correlation[np.ix_(*pair)] = correlation[np.ix_(*pair[::-1])] = value
    np.fill_diagonal(correlation, 1)
    if np.linalg.eigvalsh(correlation)[0] < 1e-9:
        message = (
            "these correlations can't all hold, with 0 for the pairs not listed. Weaken them, or list more."
        )
        raise Mistake(message, "correlations")
    scale = np.array(sd, float)
    return correlation * np.outer(scale, scale)
