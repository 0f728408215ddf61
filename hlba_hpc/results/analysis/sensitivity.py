"""The comparison of models when all of their priors are made narrower or wider at once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hlba_hpc.inputs.design.model_arrays import PriorTerms
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.prior_conflict import inline_yaml
from hlba_hpc.results.analysis.reweighting import Reweighting, widened
from hlba_hpc.results.analysis.stored_study import stored_study

OUT_OF_REACH = 20.0  # This many nats behind, a rough evidence can't change the winner.
# Each change multiplies the priors' SDs, and their scales, by these factors.
CHANGES = {"SDs halved": (0.5, 1), "SDs doubled": (2, 1), "scales halved": (1, 0.5), "scales doubled": (1, 2)}


@dataclass(frozen=True)
class Reweighted:
    """A model's log evidence under changed priors."""

    log_evidence: float
    se: float
    sound: bool
    refit: str  # Unless it is sound, this is the `priors` entry with which to fit the model again.


@dataclass(frozen=True)
class Variant:
    """The comparison under one change to every model's priors."""

    priors: str
    best: str | None  # It is None if reweighting isn't sound for a model that could win.
    models: dict[str, Reweighted]  # The highest evidence comes first.

    @property
    def unsound(self) -> list[str]:
        """List the models that leave the winner open."""
        return unsound_contenders(self.models)


def unsound_contenders(models: Mapping[str, Reweighted]) -> list[str]:
    """List the models whose reweighting isn't sound, and whose evidence is near enough the best to win."""
    top = max(own.log_evidence for own in models.values())
    return [name for name, own in models.items() if not own.sound and own.log_evidence > top - OUT_OF_REACH]


def sensitivity(models: Mapping[str, Posterior]) -> list[Variant]:
    """Compare the models that have an evidence under each of the `CHANGES` to their priors."""
    each = {name: reweighted(posterior) for name, posterior in models.items() if posterior.evidence}
    variants = []
    for change in CHANGES if each else ():
        order = sorted(each, key=lambda name: -each[name][change].log_evidence)
        ranked = {name: each[name][change] for name in order}
        variants.append(Variant(change, None if unsound_contenders(ranked) else order[0], ranked))
    return variants


def reweighted(posterior: Posterior) -> dict[str, Reweighted]:
    """Find a model's log evidence under each of the `CHANGES` to its priors."""
    pooled, reweighting, found = posterior.known_evidence, Reweighting(posterior), {}
    for change, factors in CHANGES.items():
        prior = widened(posterior.design.group.prior, *factors)
        shift = reweighting.shift(prior)
        se, entry = math.hypot(pooled.se, shift.se), "" if shift.sound else refit_entry(posterior, prior)
        found[change] = Reweighted(pooled.estimate + shift.log, se, shift.sound, entry)
    return found


def refit_entry(posterior: Posterior, prior: PriorTerms) -> str:
    """Write the model's `priors` with these widths, as one line of YAML."""
    stated = stored_study(posterior.results[0]).models[posterior.model].priors
    entries, fitted = stated.model_dump(exclude_unset=True, exclude_none=True), posterior.design.group.prior
    for key, new, old in (("sd", prior.means, fitted.means), ("scale", prior.spreads, fitted.spreads)):
        for term in np.flatnonzero(new.width != old.width):
            entry = entries.setdefault(new.names[term], {})
            entry[key] = new.width[term] / new.per_unit[term]
            if key == "sd" and np.isfinite(prior.dof[term]):
                entry["df"] = prior.dof[term]
    return f"priors: {inline_yaml(entries)}"
