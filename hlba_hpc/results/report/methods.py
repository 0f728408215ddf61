"""The facts for a paper's methods paragraph, from the stored fits. Its words are in templates/methods.txt."""

import json
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import yaml

from hlba_hpc.families.contract import Family
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.design.prior_words import term_priors
from hlba_hpc.inputs.design.task_words import task_sentences
from hlba_hpc.inputs.schema.hypothesis import parse_hypothesis
from hlba_hpc.results.analysis.comparison import MOST_NAMED
from hlba_hpc.results.analysis.estimator_roles import cross_checks, ran_backwards
from hlba_hpc.results.analysis.posterior import Posterior, is_residual
from hlba_hpc.results.analysis.questions import Answers
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.results.report import words
from hlba_hpc.wording import counted

NEXT = "\0"  # The template puts this between clauses.
NamedFits = Iterable[tuple[str, Posterior]]
Body = Callable[[Any], str]  # the body of a macro, or of a call block
Grid = tuple[Family, int, dict[str, list[str]]]  # a family, its number of models, and their alternatives


def methods(ranking: Ranking, answers: Answers | None = None) -> tuple[str, list[str]]:
    """Return the methods paragraph, and the references that it cites."""
    loader = jinja2.PackageLoader(__package__)
    environment = jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined)
    environment.tests["residual"] = is_residual
    environment.filters |= {"series": words.series_of, "commas": "{:,}".format, "lookup": lambda k, of: of[k]}
    text = environment.get_template("methods.txt").render(
        **_facts(ranking, answers),
        NEXT=NEXT,
        MOST_NAMED=MOST_NAMED,
        counted=counted,
        series=words.series_of,
        some_of=words.some_of,
        formatted=lambda form, *columns: list(map(form.format, *columns)),
        distinct=lambda items, join, caller: join(list(dict.fromkeys(_one_line(caller(x)) for x in items))),
        sentences=partial(_sentence_per_clause, ranking),
        usual_and_exceptions=_usual_and_exceptions,
    )
    paragraph = _one_line(text)
    known = yaml.safe_load((resources.files(__package__) / "templates/references.yaml").read_bytes())
    known |= dict(filter(None, (fit.design.family.citation for fit in ranking.models.values())))
    return paragraph, sorted(reference for citation, reference in known.items() if citation in paragraph)


def _facts(ranking: Ranking, answers: Answers | None) -> dict[str, Any]:
    """Gather what the template says of the fits, and the functions that it asks about single ones."""
    models = ranking.models
    designs = {name: fit.design for name, fit in models.items()}
    families = dict.fromkeys(design.family_name for design in designs.values())
    with_terms = [(name, fit) for name, fit in models.items() if fit.design.group.terms]
    tested = list(answers.hypotheses.values()) if answers else []
    constraints = [parse_hypothesis(own.test, designs[own.model].group.names) for own in tested]
    trials = next(iter(designs.values())).trials
    return {
        "trials": trials,
        "task_sentences": task_sentences(trials),
        "results": [result for fit in models.values() for result in fit.results],
        "models": list(models.items()),
        "second_fits": [(name, fit) for name, fits in ranking.fits.items() for fit in fits[1:]],
        "designs": designs,
        "by_family": [[own for own in designs.values() if own.family_name == name] for name in families],
        "conventions": words.conventions(ranking, past=True),
        "sort_choices": partial(_sort_choices, designs, answers.asked.grid if answers else ()),
        "masses": {name: fit.included_mass.log_left for name, fit in models.items()},
        "with_terms": with_terms,
        "term_priors": _models_by_term_prior(with_terms),
        "settings_of": lambda result: json.loads(result.settings),
        "particle_range": _particle_range,
        "ran_backwards": ran_backwards,
        "cross_checks": cross_checks,
        "answers": answers,
        "tested": tested,
        "has_equalities": any(len(own.equal) for own in constraints),
        "has_orders": any(len(own.positive) for own in constraints),
    }


def _sort_choices(
    designs: dict[str, Design], grid: Collection[str], describe: Body
) -> tuple[list[str], list[Grid], dict[str, list[str]]]:
    """Sort the models' clauses into those that all share, those that a grid crosses, and each other's own."""
    clauses = {name: _clauses(describe(design)) for name, design in designs.items()}
    common = [text for text in next(iter(clauses.values())) if all(text in own for own in clauses.values())]
    clauses = {name: [text for text in own if text not in common] for name, own in clauses.items()}
    grids = []
    for family in dict.fromkeys(designs[name].family_name for name in designs if name in grid):
        crossed = [name for name in designs if name in grid and designs[name].family_name == family]
        values: dict[str, set[str]] = {}
        for text in (text for name in crossed for text in clauses[name]):
            formula = re.fullmatch("(?:the )?(.*?) ([~=] .*)", text)
            subject, value = formula.groups() if formula else ("group level", text)
            values.setdefault(subject, set()).add(value)
        ordered = {subject: sorted(own, key=lambda t: (len(t), t)) for subject, own in values.items()}
        grids.append((designs[crossed[0]].family, len(crossed), ordered))
    return common, grids, {name: own for name, own in clauses.items() if name not in grid}


def _models_by_term_prior(fits: NamedFits) -> dict[str, dict[str, list[str]]]:
    """Return the names of the models, by term and then by the numbers of its prior."""
    users: dict[str, dict[str, list[str]]] = {}
    for name, fit in fits:
        for own in term_priors(fit.design):
            numbers = own.on_mean + (f" [{own.scale:.3g}]" if own.scale else "")
            users.setdefault(own.name, {}).setdefault(numbers, []).append(name)
    return users


def _particle_range(*fits: Posterior) -> list[int]:
    """Return the fewest and the most particles that these fits used, or one number if they are the same."""
    used = sorted({result.particles for fit in fits for result in fit.results if result.particles})
    return sorted({*used[:1], *used[-1:]})


def _usual_and_exceptions(values: list[str], names: Sequence[str]) -> tuple[str, dict[str, list[str]]]:
    """Return the commonest value, and the names that have each other value."""
    owners = {value: [n for n, own in zip(names, values, strict=True) if own == value] for value in values}
    usual = max(owners, key=values.count)
    return usual, {value: own for value, own in owners.items() if value != usual}


def _sentence_per_clause(ranking: Ranking, fits: NamedFits, caller: Body) -> str:
    """Make a sentence of each distinct clause of these fits. It names its models unless it holds for all."""
    owners: dict[str, list[str]] = {}
    for name, fit in fits:
        for clause in _clauses(caller(fit)):
            owners.setdefault(clause, []).append(name)
    sentences = []
    for clause, names in owners.items():
        named = words.series_of([f"“{name}”" for name in names])
        who = f"{len(names)} of the models" if len(names) > MOST_NAMED else named
        holds_for_all = set(names) == set(ranking.fits)
        sentences.append(words.capitalised(clause) if holds_for_all else f"For {who}, {clause}")
    return " ".join(f"{sentence}." for sentence in sentences)


def _clauses(text: str) -> list[str]:
    """Split rendered text into its clauses, and drop the empty ones."""
    return [clause for part in text.split(NEXT) if (clause := _one_line(part))]


def _one_line(text: str) -> str:
    """Join rendered lines with single spaces, and with none before punctuation."""
    return re.sub(r" (?=[,;.](?: |$))", "", " ".join(text.split()))
