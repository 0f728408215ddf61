"""Rival models of the same trials, ranked by their evidence."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hlba_hpc.errors import InputError
from hlba_hpc.inference.evidence.pooling import Pooled
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.results.analysis.checks import old_fits
from hlba_hpc.results.analysis.comparison import Comparison, compare, short_list
from hlba_hpc.results.analysis.posterior import SAMPLER_NAMES, Posterior

SIGMAS, NEGLIGIBLE = 4.0, 0.2  # Samplers' evidences conflict when this many errors, plus these nats, apart.


@dataclass(frozen=True)
class Ranking:
    """Rival models in order of their evidence, best first, with those that have none last.

    `fits` holds each model's posteriors, one per sampler. The first of them speaks for the model.
    """

    fits: dict[str, tuple[Posterior, ...]]
    comparison: Comparison | None  # It is None when no model has an evidence.

    @property
    def models(self) -> dict[str, Posterior]:
        """Return the posterior that speaks for each model."""
        return {name: posteriors[0] for name, posteriors in self.fits.items()}

    @property
    def unranked(self) -> list[str]:
        return [name for name, posterior in self.models.items() if posterior.evidence is None]

    @property
    def verdict(self) -> str:
        if self.comparison is None:
            return "No model has a log evidence, so none can be ranked."
        if not self.unranked:
            return self.comparison.verdict
        return f"{self.comparison.verdict} Not ranked, for want of an evidence: {short_list(self.unranked)}."

    @property
    def reasons(self) -> list[str]:
        """List the reasons against trusting any fit, each once, after the names of its fits."""
        conflicts = [
            (name, reason) for name, fits in self.fits.items() for reason in _sampler_conflicts(fits)
        ]
        return _grouped_by_text([*self._with_fit_names(lambda posterior: posterior.reasons), *conflicts])

    @property
    def cautions(self) -> list[str]:
        """List the warnings that belong beside the answer, each once, after the names of its fits."""
        results = {name: [r for p in fits for r in p.results] for name, fits in self.fits.items()}
        of_each_fit = self._with_fit_names(lambda posterior: posterior.cautions)
        return [*_grouped_by_text(of_each_fit), *old_fits(results)]

    def _with_fit_names(self, texts: Callable[[Posterior], Iterable[str]]) -> list[tuple[str, str]]:
        """Pair each of each fit's texts with the name of that fit."""
        return [
            (f"{name} ({SAMPLER_NAMES[posterior.sampler]})" if len(posteriors) > 1 else name, text)
            for name, posteriors in self.fits.items()
            for posterior in posteriors
            for text in texts(posterior)
        ]

    def overlays(self) -> list[list[tuple[str, Posterior]]]:
        """Find groups of fits that differ only in their sampler, or in which covariances are zero."""
        found: dict[str, list[tuple[str, Posterior]]] = {}
        for name, posteriors in self.fits.items():
            design = posteriors[0].design
            none, terms = np.zeros_like(design.group.block), design.group.terms
            full = replace(design.group, block=none, terms=terms and replace(terms, block=none))
            alike = found.setdefault(replace(design, group=full).fingerprint(), [])
            alike += [(name, posterior) for posterior in posteriors]
        return [alike for alike in found.values() if len(alike) > 1]


def rank(fits: Mapping[str, Sequence[Posterior]]) -> Ranking:
    """Rank models, each given as its posteriors by one or more samplers. All must be of the same trials."""
    first = next(iter(fits))
    for name, posteriors in fits.items():
        for posterior in posteriors:
            if posterior.results[0].data_hash != fits[first][0].results[0].data_hash:
                raise InputError(_why_incomparable({first: fits[first][0].design, name: posterior.design}))
    evidences = {
        name: _with_conflicts(pooled, posteriors)
        for name, posteriors in fits.items()
        if (pooled := posteriors[0].evidence) is not None
    }
    masses = {name: fits[name][0].included_mass.log_left for name in evidences}
    doubted = [name for name in evidences if fits[name][0].draw_faults]
    limit = next(filter(None, (fits[name][0].design.family.limit for name in evidences)), None)
    comparison = compare(evidences, masses, doubted, limit) if evidences else None
    order = [row.model for row in comparison.rows] if comparison else []
    return Ranking({name: tuple(fits[name]) for name in dict.fromkeys([*order, *fits])}, comparison)


def _why_incomparable(designs: Mapping[str, Design]) -> str:
    """Say why these models' evidences are about different data."""
    bare = {replace(design.trials, window=None).fingerprint() for design in designs.values()}
    if len(bare) == 1 and len({design.preset for design in designs.values()}) > 1:
        paper = next(name for name, design in designs.items() if design.preset == "paper")
        return (
            f"The models {' and '.join(designs)} describe different data, so their evidences can't be "
            f"compared: {paper} has `preset: paper`, and doesn't allow for the trials that were left out for "
            "their time. Fit both under one preset."
        )
    counted = " and ".join(f"{name} ({len(design.trials.rt):,} trials)" for name, design in designs.items())
    return (
        f"The models {counted} were fitted to different trials, so their evidences can't be compared. Fit "
        "all models to the same table, in the same order and with the same exclusions."
    )


def _grouped_by_text(labelled: Iterable[tuple[str, str]]) -> list[str]:
    """Give each distinct text once, after all of its labels."""
    labels: dict[str, list[str]] = {}
    for label, text in labelled:
        labels.setdefault(text, []).append(label)
    return [f"{short_list(own)}: {text}" for text, own in labels.items()]


def _with_conflicts(pooled: Pooled, posteriors: Sequence[Posterior]) -> Pooled:
    """Mark an evidence as unreliable if the model's samplers conflict, with a bracket that spans them."""
    if not _sampler_conflicts(posteriors):
        return pooled
    ends = [end for p in posteriors if p.evidence for end in (*p.evidence.bracket, p.evidence.estimate)]
    return replace(pooled, reliable=False, bracket=(min(ends), max(ends)))


def _sampler_conflicts(posteriors: Sequence[Posterior]) -> list[str]:
    """Describe each disagreement between samplers whose evidences passed their own checks."""
    sound = {SAMPLER_NAMES[p.sampler]: p.evidence for p in posteriors if p.evidence and p.reliable}
    return [
        f"{one} and {other} disagree on the log evidence by {gap:.2f} nats. One may have missed a mode of "
        "the posterior. Look at their overlaid posteriors, and run more replicates."
        for (one, a), (other, b) in itertools.combinations(sound.items(), 2)
        if (gap := abs(a.estimate - b.estimate)) > SIGMAS * math.hypot(a.se, b.se) + NEGLIGIBLE
    ]
