"""Rival models of the same trials, ranked by their evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hlba_hpc.errors import InputError
from hlba_hpc.evidence.comparison import Comparison, compare
from hlba_hpc.results.posterior import Posterior


@dataclass(frozen=True)
class Ranking:
    """`fits` holds each model's posteriors, one per sampler. The first of them speaks for the model.

    Models are in order of their evidence, best first, and those with no evidence come last.
    """

    fits: dict[str, tuple[Posterior, ...]]
    comparison: Comparison | None  # None when no model has an evidence

    @property
    def models(self) -> dict[str, Posterior]:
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
        return f"{self.comparison.verdict} Not ranked, for want of an evidence: {', '.join(self.unranked)}."


def rank(fits: Mapping[str, Sequence[Posterior]]) -> Ranking:
    first = next(iter(fits))
    for name, posteriors in fits.items():
        for posterior in posteriors:
            if posterior.results[0].data_hash != fits[first][0].results[0].data_hash:
                counts = [len(p.design.trials.rt) for p in (fits[first][0], posterior)]
                raise InputError(
                    f"The models {first} ({counts[0]:,} trials) and {name} ({counts[1]:,} trials) were "
                    "fitted to different trials, so their evidences can't be compared. Fit all models to "
                    "the same table, in the same order and with the same exclusions."
                )
    evidences = {name: p[0].evidence for name, p in fits.items() if p[0].evidence is not None}
    comparison = compare(evidences) if evidences else None
    order = [row.model for row in comparison.rows] if comparison else []
    return Ranking({name: tuple(fits[name]) for name in dict.fromkeys([*order, *fits])}, comparison)
