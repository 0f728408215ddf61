"""A model's prior, term by term, as numbers and in a psychologist's words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hlba_hpc.inputs.design.model_arrays import Design, Link
from hlba_hpc.inputs.design.parameters import inverse_link, owners

ODDS = "9 times in 10"

SCALE_NAMES = {"log": "log", "identity": "natural", "increments": "log", "logit": "logit"}


@dataclass(frozen=True)
class TermPrior:
    """The prior on one term, in the form in which it is shown."""

    name: str
    estimated_as: str
    mean: float
    sd: float  # For a t, this is the scale.
    df: float | None  # A normal has None.
    scale: float | None  # This is the prior scale of its SD over subjects, where it has one.
    meaning: str

    @property
    def on_mean(self) -> str:
        """Write the prior on the group mean, as in "normal(mean 0, sd 1)"."""
        if self.df is None:
            return f"normal(mean {self.mean:.4g}, sd {self.sd:.3g})"
        return f"t(df {self.df:g}, {f'mean {self.mean:g}, ' * bool(self.mean)}scale {self.sd:.3g})"


def term_priors(design: Design) -> Iterator[TermPrior]:
    """Describe each term of the prior. Under `preset: paper` each parameter is a term."""
    group, prior, links = design.group, design.group.prior, [link for _, link in owners(design)]
    means, spreads = prior.means, prior.spreads
    for term, name in enumerate(means.names):
        k = int(np.argmax(means.term == term))
        has_spread = k < len(links) and group.has_variance[means.term[: len(links)] == term].any()
        scale = float(spreads.width[spreads.term[k]]) if has_spread else None
        if has_spread and name in spreads.names:
            scale = float(spreads.width[spreads.names.index(name)])
        link, centre, width = links[group.parameter[k]], float(prior.centre[k]), float(means.width[term])
        df = float(prior.dof[term]) if math.isfinite(prior.dof[term]) else None
        is_effect, reach = bool(means.effects[term]), width * _reach(df)
        meaning = _in_words(design, name, is_effect, link, centre, reach) if group.terms else ""
        yield TermPrior(name, SCALE_NAMES[link], centre, width, df, scale, meaning)


def _reach(df: float | None) -> float:
    """Give the distance, in widths, within which the prior has nine tenths of its mass."""
    from scipy.special import stdtrit  # Only those who read the prior need this slow import.

    return float(stdtrit(df or 1e9, 0.95))


def _in_words(design: Design, name: str, is_effect: bool, link: Link, centre: float, reach: float) -> str:
    """Say in natural units what values, or what size of effect, the prior expects."""
    if not is_effect or centre:
        low, high = inverse_link(link, np.array([centre - reach, centre + reach]))
        return f"from {_two_digits(low)} to {_two_digits(high)}"
    size = f"under {_two_digits(reach)}"
    if link != "identity":
        factor = _two_digits(math.exp(min(reach, 99)))
        size = f"under {math.expm1(reach):.0%}" if reach < 1 else f"a factor of under {factor}"
    size += " in the odds" * (link == "logit")
    trials, variables = design.trials, [own for own in name.partition("~")[2].split(":") if own]
    if len(variables) > 1:
        return f"one's effect changes with the other by {size}"
    if variables and variables[0] in trials.covariates | trials.response_covariates:
        return f"two SDs of {variables[0]} change it by {size}"
    return f"levels of {variables[0]} differ by {size}" if variables else f"a change of {size}"


def _two_digits(value: float) -> str:
    """Write 1234 as 1200, and not as 1.2e+03."""
    return f"{float(f'{value:.2g}'):g}"
