"""The comparison of models when all of their priors are made narrower or wider at once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hlba_hpc.inputs.design.model_arrays import PriorTerms
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.prior_conflict import inline_yaml
from hlba_hpc.results.analysis.reweighting import Reweighting, widened
from hlba_hpc.results.analysis.stored_study import stored_study

OUT_OF_REACH = 20.0  # nats behind, at which a rough evidence can't change the winner


class Change(NamedTuple):
    label: str
    sd: float = 1.0  # factors
    scale: float = 1.0


CHANGES = (
    Change("SDs halved", sd=0.5),
    Change("SDs doubled", sd=2.0),
    Change("scales halved", scale=0.5),
    Change("scales doubled", scale=2.0),
)


@dataclass(frozen=True)
class Reweighted:
    log_evidence: float
    se: float
    sound: bool
    refit: str  # where it isn't sound, the model's `priors` for a fit that answers


@dataclass(frozen=True)
class Variant:
    """The comparison under one change to every model's priors."""

    priors: str
    best: str | None  # None where reweighting isn't sound for a model that could win
    models: dict[str, Reweighted]  # highest first

    @property
    def unsound(self) -> list[str]:
        """The models that leave the winner open."""
        top = next(iter(self.models.values())).log_evidence
        return [
            name for name, m in self.models.items() if not m.sound and m.log_evidence > top - OUT_OF_REACH
        ]


def sensitivity(models: Mapping[str, Posterior]) -> list[Variant]:
    """Of the models that have an evidence."""
    each = {name: reweighted(posterior) for name, posterior in models.items() if posterior.evidence}
    variants = []
    for number, change in enumerate(CHANGES if each else ()):
        order = sorted(each, key=lambda name: -each[name][number].log_evidence)
        ranked = {name: each[name][number] for name in order}
        is_open = Variant(change.label, None, ranked).unsound
        variants.append(Variant(change.label, None if is_open else order[0], ranked))
    return variants


def reweighted(posterior: Posterior) -> list[Reweighted]:
    """For each of `CHANGES`."""
    assert posterior.evidence is not None
    pooled, reweighting, found = posterior.evidence, Reweighting(posterior), []
    for change in CHANGES:
        prior = widened(posterior.design.group.prior, change.sd, change.scale)
        shift = reweighting.shift(prior)
        entry = "" if shift.sound else refit_entry(posterior, prior)
        found.append(
            Reweighted(pooled.estimate + shift.log, math.hypot(pooled.se, shift.se), shift.sound, entry)
        )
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
