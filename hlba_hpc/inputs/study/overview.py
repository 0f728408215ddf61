"""What was understood of a study, as plain data: the content of `hlba check`."""

from typing import Any

import numpy as np

from hlba_hpc.inputs.design.model_arrays import TIMEOUT, Design, Trials
from hlba_hpc.inputs.design.parameters import owners
from hlba_hpc.inputs.design.prior_words import SCALE_NAMES, term_priors
from hlba_hpc.inputs.design.task_words import direction_clauses
from hlba_hpc.inputs.study.study import Study
from hlba_hpc.wording import counted

_MOST_NAMED = 8


def overview(study: Study) -> dict[str, Any]:
    models = {name: _model_summary(study.design(name)) for name in study.spec.models}
    sharing: dict[str, list[str]] = {}
    for name, model in models.items():
        for warning in model["warnings"]:
            sharing.setdefault(warning, []).append(name)
    for name in study.skipped():
        warning = "demcmc fits diagonal models only, so it is skipped here. The other samplers run."
        sharing.setdefault(warning, []).append(name)
    warnings = [f"{_models_in_words(names)}: {warning}" for warning, names in sharing.items()]
    if study.grid and (refused := study.grid.refused):
        count = counted(len(refused), "combination")
        warnings.append(f"The grid leaves out {count} that can't be fitted. The first: {refused[0][1]}")
    return _data_summary(study.trials) | {
        "preset": study.spec.preset,
        "models": models,
        "samplers": list(study.spec.samplers),
        "replicates": study.spec.replicates,
        "fits": len(study.fits()),
        "grid": list(study.grid.members) if study.grid else [],
        "hypotheses": {name: asked.model_dump() for name, asked in study.spec.hypotheses.items()},
        "warnings": [*study.trials.warnings, *warnings],
    }


def _models_in_words(models: list[str]) -> str:
    return ", ".join(models) if len(models) <= _MOST_NAMED else f"{len(models)} models, such as {models[0]}"


def _data_summary(trials: Trials) -> dict[str, Any]:
    answered = trials.response != TIMEOUT
    rt, counts = trials.rt[answered], np.bincount(trials.subject)
    return {
        "subjects": len(trials.subjects),
        "trials": len(trials.rt),
        "trials_per_subject": {"min": int(counts.min()), "max": int(counts.max())},
        "responses": list(trials.responses),
        "accuracy": trials.accuracy(),
        "no_correct": int((trials.stimulus < 0).sum()),
        "rt": {"min": float(rt.min()), "median": float(np.median(rt)), "max": float(rt.max())},
        "timeouts": int((trials.choices() == TIMEOUT).sum()),
        "excluded": {reason: sum(subjects.values()) for reason, subjects in trials.excluded.items()},
        "excluded_by_subject": trials.excluded,
        "factors": {name: list(factor.levels) for name, factor in trials.factors.items()},
        "covariates": {
            name: {"min": float(np.nanmin(values)), "max": float(np.nanmax(values))}
            for name, values in trials.covariates.items()
            if not np.isnan(values).all()  # One that no formula uses may have gaps.
        },
    }


def _model_summary(design: Design) -> dict[str, Any]:
    group = design.group
    links = [link for _, link in owners(design)]
    priors: dict[str, dict[str, Any]] = {}
    for k, (name, d) in enumerate(zip(group.names, group.parameter, strict=True)):
        priors[name] = {
            "estimated_as": SCALE_NAMES[links[d]],
            "mean": float(group.prior_mean[k]),
            "sd": float(group.prior_sd[k]),
            "scale": float(group.scale[k]) if k < len(links) and group.has_variance[k] else None,
        }
    return {
        "family": design.family_name,
        "upper_boundary": design.upper_boundary,
        "directions": list(direction_clauses(design)),
        "parameters": list(design.parameters),
        "between": list(group.names[len(links) :]),
        "shared": list(group.shared),
        "hierarchical": group.hierarchical,
        "description": design.description,
        "truncated": design.truncated,
        "contaminant_window": design.contaminant_window,
        "priors": priors,
        "prior_terms": [vars(term) for term in term_priors(design)],
        "nu": group.nu,
        "warnings": list(design.warnings),
    }
