"""A model's prior: the preset's, with whatever its `priors` key states."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from hlba_hpc.families.contract import CONTAMINANT
from hlba_hpc.inputs.design.model_arrays import Design, Group
from hlba_hpc.inputs.design.parameters import Parameter
from hlba_hpc.inputs.design.term_priors import prior_by_terms
from hlba_hpc.inputs.schema.mistakes import Mistake, suggestion
from hlba_hpc.inputs.schema.model_spec import ModelSpec, Prior, Priors

_PAPER_CONTAMINANT = Prior(mean=-3.0)  # On the logit scale, this is a median of 4.7%.


def with_priors(design: Design, model: ModelSpec, parameters: Sequence[Parameter]) -> Design:
    """Give the design its prior. Raises `Mistake` for an entry that names nothing in the model."""
    group, priors = design.group, model.priors
    known = [*(p.quantity for p in parameters if not p.is_effect), *group.names]
    fixed_in_subjects = {"between", *group.names[len(parameters) :]}
    if design.preset == "paper":
        group = _as_in_the_paper(group, priors, parameters)
    else:
        group = group.under(prior_by_terms(design, model, parameters))
        means = group.prior.means
        known += [*means.names, *group.prior.spreads.names, *filter(None, means.effects)]
        between = set(means.term[len(parameters) :].tolist())
        fixed_in_subjects |= {name for k in between for name in (means.names[k], means.effects[k])}
    _check_entries(priors, group, known, fixed_in_subjects)
    return replace(design, group=group)


def _check_entries(
    priors: Priors, group: Group, known: Iterable[str], fixed_in_subjects: Collection[str]
) -> None:
    stated: dict[str, Prior] = priors.model_extra or {}
    choices = dict.fromkeys([*known, *Priors.model_fields])
    means = group.prior.means
    effects = {name for pair in zip(means.effects, means.names, strict=True) if pair[0] for name in pair}
    for name in stated:
        if name not in choices:
            raise Mistake(f"the model estimates no {name!r}. {suggestion(name, choices)}", "priors", name)
    for name, prior in {"between": priors.between, "effects": priors.effects, **stated}.items():
        if prior.df is not None and not (group.terms and (name in ("between", "effects") or name in effects)):
            message = "only effects have heavy tails, and none has under `preset: paper`. Remove `df`."
            raise Mistake(message, "priors", name, "df")
        if prior.mean and "~" in name and name not in group.names:
            message = (
                "a term treats its levels alike, so it has no `mean`. Give that to one of its parameters."
            )
            raise Mistake(message, "priors", name)
        if prior.scale is not None and name in fixed_in_subjects:
            message = "a between-subject effect doesn't vary over subjects, so it has no `scale`. Remove it."
            raise Mistake(message, "priors", name)


def _as_in_the_paper(group: Group, priors: Priors, parameters: Sequence[Parameter]) -> Group:
    """Give each coefficient N(0, 1) and a scale of 1, then its entries from broadest to narrowest."""
    stated: dict[str, Prior] = priors.model_extra or {}
    resolved = []
    for k, name in enumerate(group.names):
        if k >= len(parameters):
            layers = [priors.between]
        elif parameters[k].is_effect:
            layers = [priors.effects]
        elif parameters[k].rate_prior is not None:
            layers = [Prior(mean=parameters[k].rate_prior)]
        else:
            layers = [_PAPER_CONTAMINANT] if parameters[k].quantity == CONTAMINANT.name else []
            layers.append(stated.get(parameters[k].quantity, Prior()))
        values = {"mean": 0.0, "sd": 1.0, "scale": priors.scale}
        for layer in [*layers, stated.get(name, Prior())]:
            values |= layer.model_dump(exclude_none=True)
        resolved.append(values)
    mean, sd, scale = (np.array([own[key] for own in resolved]) for key in ("mean", "sd", "scale"))
    return replace(group, prior_mean=mean, prior_sd=sd, scale=scale[: len(parameters)])
