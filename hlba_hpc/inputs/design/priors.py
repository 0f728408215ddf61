"""A model's prior: the preset's, with whatever its `priors` key states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hlba_hpc.families.contract import CONTAMINANT
from hlba_hpc.inputs.design.model_arrays import Design, Group
from hlba_hpc.inputs.design.parameters import Parameter
from hlba_hpc.inputs.design.term_priors import prior_by_terms
from hlba_hpc.inputs.schema.mistakes import Mistake, suggestion
from hlba_hpc.inputs.schema.model_spec import ModelSpec, Prior, Priors

_PAPER_CONTAMINANT = Prior(mean=-3.0)  # On the logit scale, this is a median of 4.7%.


def with_default_prior(design: Design, model: ModelSpec, parameters: Sequence[Parameter]) -> Design:
    """Give the design the default prior on terms, with the model's `priors` applied."""
    group = design.group.under(prior_by_terms(design, model, parameters))
    _check_entries(model.priors, group, parameters)
    return replace(design, group=group)


def _check_entries(priors: Priors, group: Group, parameters: Sequence[Parameter]) -> None:
    """Refuse an entry of `priors` that names nothing in the model, or that can't apply to what it names."""
    stated: dict[str, Prior] = priors.model_extra or {}
    means = group.prior.means
    known = [*(p.quantity for p in parameters if not p.is_effect), *group.names]
    known += [*means.names, *group.prior.spreads.names, *filter(None, means.effects)]
    choices = dict.fromkeys([*known, *Priors.model_fields])
    fixed_in_subjects = {"between", *group.names[len(parameters) :]}
    for term in means.term[len(parameters) :]:
        fixed_in_subjects |= {means.names[term], means.effects[term]}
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


def with_paper_prior(design: Design, model: ModelSpec, parameters: Sequence[Parameter]) -> Design:
    """Give each coefficient N(0, 1) and a scale of 1, then the model's entries from broadest to narrowest."""
    group, priors = design.group, model.priors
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
    group = replace(group, prior_mean=mean, prior_sd=sd, scale=scale[: len(parameters)])
    _check_entries(priors, group, parameters)
    return replace(design, group=group)
