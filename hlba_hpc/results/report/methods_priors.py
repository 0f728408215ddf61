"""What the methods paragraph says of the priors."""

from collections.abc import Iterator

from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.design.prior_words import term_priors
from hlba_hpc.results.analysis.comparison import MOST_NAMED
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.results.report import words


def prior_sentences(ranking: Ranking) -> Iterator[str]:
    """Describe the priors on parameters as they are written, and then those on terms."""
    models = ranking.models
    yield from _walls(models)
    written = [(name, _priors(p.design)) for name, p in models.items() if not p.design.group.terms]
    yield from words.sentences_on(ranking, written)
    yield from _priors_by_term(ranking)


def _priors_by_term(ranking: Ranking) -> Iterator[str]:
    """Describe the default priors once, with each term's numbers, since rivals share their terms."""
    designs = {name: p.design for name, p in ranking.models.items() if p.design.group.terms}
    if not designs:
        return
    split = (
        "each quantity was split into a baseline and orthonormal contrasts for each term (Rouder et al., "
        "2012), so that coding did not affect the priors"
    )
    yield from words.sentences_on(ranking, [(name, split) for name in designs])
    users: dict[str, dict[str, list[str]]] = {}
    for name, design in designs.items():
        for own in term_priors(design):
            numbers = own.on_mean + (f" [{own.scale:.3g}]" if own.scale else "")
            users.setdefault(own.name, {}).setdefault(numbers, []).append(name)
    priors = [
        f"{term}, {numbers}" + f" in {words.some_of([f'“{name}”' for name in names])}" * (len(versions) > 1)
        for term, versions in users.items()
        for numbers, names in versions.items()
    ]
    yield (
        "Default priors were scaled to the median RT. An effect was the difference between two "
        "levels, or over two SDs of a covariate. The priors"
        + ", with the scale for the SD over subjects in brackets,"
        * any(d.group.hierarchical for d in designs.values())
        + f" were: {'; '.join(priors)}."
    )
    covariance = (
        "the covariance had the Huang–Wand prior (Huang & Wand, 2013) with ν = {:g} and one auxiliary "
        "variable for each term"
    )
    yield from words.sentences_on(
        ranking,
        [(name, covariance.format(d.group.nu)) for name, d in designs.items() if d.group.hierarchical],
    )


def _walls(models: dict[str, Posterior]) -> Iterator[str]:
    if left := [
        f"{p.included_mass.log_left:z.1f} for “{name}”"
        for name, p in models.items()
        if p.included_mass.log_left
    ]:
        if len(left) > MOST_NAMED:
            masses = [posterior.included_mass.log_left for posterior in models.values()]
            left = [f"from {min(masses):z.1f} to {max(masses):z.1f}"]
        yield (
            "The prior was not renormalised for this, so the log marginal likelihood includes the log of "
            f"the prior mass that was left: {words.series_of(left)}."
        )


def _priors(design: Design) -> str:
    group = design.group
    means = [f"N({mean:g}, {sd:g}²)" for mean, sd in zip(group.prior_mean, group.prior_sd, strict=True)]
    if not group.hierarchical:
        return f"each subject's parameters had independent priors {_mostly(means, group.names)}"
    effects = " and effects" if len(group.names) > len(design.parameters) else ""
    return (
        f"the group means{effects} had independent priors {_mostly(means, group.names)}, and the covariance "
        f"had the Huang–Wand prior (Huang & Wand, 2013) with ν = {group.nu:g} and scale "
        f"{_mostly([f'{scale:g}' for scale in group.scale], design.parameters)}"
    )


def _mostly(values: list[str], names: tuple[str, ...]) -> str:
    """The commonest value, and the exceptions."""
    usual = max(dict.fromkeys(values), key=values.count)
    others = [
        f"{value} for {words.series_of([n for n, own in zip(names, values, strict=True) if own == value])}"
        for value in dict.fromkeys(values)
        if value != usual
    ]
    return usual + (f" (but {'; '.join(others)})" if others else "")
