"""`hlba check`: read the data and the models, and say what was understood."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hlba_hpc.families.contract import Family
from hlba_hpc.inputs.design.prior_words import ODDS, TermPrior
from hlba_hpc.inputs.design.task_words import task_rows
from hlba_hpc.inputs.schema.model_spec import ModelSpec
from hlba_hpc.inputs.schema.settings import Sampler
from hlba_hpc.inputs.study.overview import overview
from hlba_hpc.inputs.study.study import Study, derived_seed, load_study
from hlba_hpc.jobs.sizing import SHORT_SECONDS, cost_of, needs_of_fit
from hlba_hpc.text_table import aligned_lines
from hlba_hpc.wording import counted, listing

_STATISTIC_LABELS = {
    "fast_rt": "fast RT (10th percentile), s",
    "median_rt": "median RT, s",
    "slow_rt": "slow RT (90th percentile), s",
    "accuracy": "accuracy",
    "no_response": "share with no response",
}
_indented_table = partial(aligned_lines, indent="  ")


def main(study_file: Path, as_json: bool, prior: bool) -> None:
    study = load_study(study_file)
    found = overview(study)
    costs = {fit: cost_of(study.task(*fit)).usual for fit in study.fits()}
    found["cpu_seconds"] = round(sum(costs.values()))
    if prior:
        from hlba_hpc.results.simulation.prior_check import prior_check  # numba is slow to load.

        for name, model in found["models"].items():
            check = prior_check(study.design(name), derived_seed(study.spec.seed, name, "prior"))
            model["prior_predictive"] = check
            found["warnings"] += [f"{name}: {warning}" for warning in check["warnings"]]
    lines = _overview_lines(found, study, _cost_lines(study, costs))
    print(json.dumps(found, indent=2) if as_json else "\n".join(lines))


def _overview_lines(found: dict[str, Any], study: Study, cost: Iterator[str]) -> Iterator[str]:
    if found["preset"] == "paper":
        yield from ("Preset: paper, which has the priors and the likelihood of Gunawan et al. (2020)", "")
    yield "Data"
    yield from _indented_table([*_data_rows(found), *task_rows(study.trials)])
    grid = found["grid"]
    largest = max(grid, key=lambda name: len(found["models"][name]["parameters"]), default=None)
    if grid:
        yield from ("", f"Grid: {counted(len(grid), 'model')}, of which the largest is shown in full")
        yield from _indented_table(_grid_rows(found, study))
    for name, model in found["models"].items():
        if name in grid and name != largest:
            continue
        each = f", of which {len(model['shared'])} shared" if model["shared"] else " per subject"
        yield from ("", f"Model {name}: {counted(len(model['parameters']), 'parameter')}{each}")
        yield from _model_lines(model, study.spec.models[name])
    if found["hypotheses"]:
        yield from ("", "Hypotheses")
        yield from _indented_table([(name, *asked.values()) for name, asked in found["hypotheses"].items()])
    if found["warnings"]:
        yield from ("", "Warnings")
        yield from (_wrap_paragraph(warning, "  - ") for warning in found["warnings"])
    yield ""
    yield from cost
    yield (
        f"Ready: {counted(found['fits'], 'fit')}, from {counted(len(found['models']), 'model')} with "
        f"{counted(found['replicates'], 'replicate')} of {' and '.join(found['samplers'])}. "
        f"{counted(len(found['warnings']), 'warning')}."
    )


def _cost_lines(study: Study, costs: Mapping[tuple[str, Sampler, int], float]) -> Iterator[str]:
    """Yield the lines on how long the fits take, and on what the longest asks of a cluster."""
    total, longest = _time_in_words(sum(costs.values())), max(costs, key=costs.__getitem__)
    yield f"The fits should take roughly {total} of one core, which more cores share."
    if costs[longest] > SHORT_SECONDS:  # Short fits share jobs, and one request.
        asked = needs_of_fit(study.task(*longest), study.spec.cluster)
        yield _wrap_paragraph(
            f"The longest fit, of {longest[0]}, takes {_time_in_words(costs[longest])} of that. On a cluster "
            f"its job asks for {counted(asked.ranks, 'rank')}, {counted(asked.minutes, 'minute')} and "
            f"{asked.memory_mb:,} MB for each rank, unless the site's limits or settings say otherwise.",
            "",
        )


def _time_in_words(seconds: float) -> str:
    minutes = max(round(seconds / 60), 1)
    return f"{seconds / 3600:,.1f} hours" if seconds > 7200 else counted(minutes, "minute")


def _grid_rows(found: dict[str, Any], study: Study) -> Iterator[Sequence[str]]:
    """Yield a heading, and a row for each of the grid's models with its size and its choices."""
    assert study.grid is not None
    varied = {key: options for key, options in study.grid.alternatives.items() if len(options) > 1}
    yield "model", "parameters", *varied
    for name, member in study.grid.members.items():
        chosen = (
            str(own[member.choices[key]]) if key in member.choices else "" for key, own in varied.items()
        )
        yield name, str(len(found["models"][name]["parameters"])), *chosen


def _data_rows(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    each, rt = found["trials_per_subject"], found["rt"]
    span = " to ".join(dict.fromkeys(f"{count:,}" for count in each.values()))
    yield "subjects", f"{found['subjects']:,}"
    yield "trials", f"{found['trials']:,} ({span} per subject)"
    yield "responses", f"{listing(found['responses'])} (one accumulator each, in a race)"
    accuracy = found["accuracy"]
    among = ", not counting time-outs" if found["timeouts"] else ""
    yield "accuracy", "unknown: no correct response" if accuracy is None else f"{accuracy:.1%}{among}"
    yield "RT", f"{rt['min']:.3f} to {rt['max']:.3f} s, median {rt['median']:.3f} s"
    if found["timeouts"]:
        yield "time-outs", f"{found['timeouts']:,}, fitted as slower than their deadline"
    for name, levels in found["factors"].items():
        yield f"factor {name}", listing(levels)
    for name, values in found["covariates"].items():
        yield f"covariate {name}", f"{values['min']:g} to {values['max']:g}"
    for reason, subjects in found["excluded_by_subject"].items():
        most = sorted(subjects, key=subjects.get, reverse=True)
        by_subject = ", ".join(f"{subjects[name]:,} of subject {name}" for name in most[:3])
        more = ", ..." if most[3:] else ""
        yield "excluded", f"{found['excluded'][reason]:,}: {reason} ({by_subject}{more})"
    if not found["excluded"]:
        yield "excluded", "none"


def _model_lines(model: dict[str, Any], spec: ModelSpec) -> Iterator[str]:
    """Yield the lines that describe one model: its formulas, its parameters and their priors."""
    family, quantities = spec.family, spec.quantities
    rows = [("family", f"{family.name}: {family.title or 'your own'}")]
    for key, text in model["description"].items():
        if key in quantities:
            value = text if text.startswith("~") else f"fixed at {text}"
            rows.append((f"{key} ({family.quantity(key).label})", value))
        elif key not in ("family", "truncated"):
            rows.append((key, text))
    if family.remark:
        rows.append(("drifts", family.remark))
    if model["upper_boundary"]:
        rows.append(("scale", family.convention.lower()))
    rows += [("" if k else "directions", clause) for k, clause in enumerate(model["directions"])]
    if window := model["contaminant_window"]:
        rows.append(("guesses", f"any response, at any time from {window[0]:g} to {window[1]:g} s"))
    yield from _indented_table(rows)
    yield _wrap_paragraph("parameters: " + ", ".join(model["priors"]), "  ")
    yield ""
    terms = [TermPrior(**term) for term in model["prior_terms"]]
    spreads = (f"half-t(df {model['nu']:g}, scale {t.scale:.3g})" if t.scale else "none" for t in terms)
    priors = [(t.name, t.estimated_as, t.on_mean, on_sd) for t, on_sd in zip(terms, spreads, strict=True)]
    of_what = "prior on group mean" if model["hierarchical"] else "prior for each subject"
    yield from _indented_table([("term", "scale", of_what, "prior on SD over subjects"), *priors])
    if meanings := [(f"  {own.name}", own.meaning) for own in terms if own.meaning]:
        yield from ("", f"  These priors expect, {ODDS}:")
        yield from _indented_table(meanings)
    if "prior_predictive" in model:
        yield from _prior_predictive_lines(model["prior_predictive"], family)


def _prior_predictive_lines(check: dict[str, Any], family: Family) -> Iterator[str]:
    rows = [("per subject: median (95% range)", "from the prior", "in the data")]
    for name, both in check["statistics"].items():
        prior, observed = (f"{mid:.3g} ({low:.3g} to {high:.3g})" for low, mid, high in both.values())
        rows.append((_STATISTIC_LABELS[name], prior, observed))
    yield ""
    yield from _indented_table(rows)
    note = f"From {check['subjects']:,} simulated subjects with {check['trials']} trials each."
    if (share := check["impossible"]) and family.limit:
        note += f" The {share:.0%} of them with {family.limit.breach} have no likelihood, and are left out."
    yield _wrap_paragraph(note, "  ")


def _wrap_paragraph(text: str, lead: str) -> str:
    indent = " " * len(lead)
    return textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=indent, break_on_hyphens=False)
