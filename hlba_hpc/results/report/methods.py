"""A paragraph for a paper's methods section, from what the stored fits say was run."""

import json
import re
from collections.abc import Collection, Iterator
from types import SimpleNamespace

from hlba_hpc.families.registry import DEFAULT
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.design.task_words import task_sentences
from hlba_hpc.inputs.schema.hypothesis import parse_hypothesis
from hlba_hpc.results.analysis.comparison import MOST_NAMED
from hlba_hpc.results.analysis.estimator_roles import is_of_no_use, ran_backwards
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.questions import Answers
from hlba_hpc.results.analysis.ranking import Ranking
from hlba_hpc.results.report import words
from hlba_hpc.results.report.methods_priors import prior_sentences
from hlba_hpc.results.storage.result import Result
from hlba_hpc.wording import counted

REFERENCES = {
    "Dickey & Lientz, 1970": (
        "Dickey, J. M., & Lientz, B. P. (1970). The weighted likelihood ratio, sharp hypotheses about "
        "chances, the order of a Markov chain. The Annals of Mathematical Statistics, 41(1), 214–226."
    ),
    "Hinne et al., 2020": (
        "Hinne, M., Gronau, Q. F., van den Bergh, D., & Wagenmakers, E.-J. (2020). A conceptual introduction "
        "to Bayesian model averaging. Advances in Methods and Practices in Psychological Science, 3(2), "
        "200–215."
    ),
    "Klugkist et al., 2005": (
        "Klugkist, I., Kato, B., & Hoijtink, H. (2005). Bayesian model selection using encompassing priors. "
        "Statistica Neerlandica, 59(1), 57–69."
    ),
    "Grosse et al., 2015": (
        "Grosse, R. B., Ghahramani, Z., & Adams, R. P. (2015). Sandwiching the marginal likelihood using "
        "bidirectional Monte Carlo. arXiv:1511.02543"
    ),
    "Gunawan et al., 2020": (
        "Gunawan, D., Hawkins, G. E., Tran, M.-N., Kohn, R., & Brown, S. D. (2020). New estimation "
        "approaches for the hierarchical Linear Ballistic Accumulator model. Journal of Mathematical "
        "Psychology, 96, 102368. doi:10.1016/j.jmp.2020.102368"
    ),
    "Huang & Wand, 2013": (
        "Huang, A., & Wand, M. P. (2013). Simple marginally noninformative prior distributions for "
        "covariance matrices. Bayesian Analysis, 8(2), 439–452. doi:10.1214/13-BA815"
    ),
    "Meng & Wong, 1996": (
        "Meng, X.-L., & Wong, W. H. (1996). Simulating ratios of normalizing constants via a simple "
        "identity: A theoretical exploration. Statistica Sinica, 6, 831–860."
    ),
    "Rouder et al., 2012": (
        "Rouder, J. N., Morey, R. D., Speckman, P. L., & Province, J. M. (2012). Default Bayes factors for "
        "ANOVA designs. Journal of Mathematical Psychology, 56(5), 356–374. doi:10.1016/j.jmp.2012.08.001"
    ),
    "Spiegelhalter et al., 2002": (
        "Spiegelhalter, D. J., Best, N. G., Carlin, B. P., & van der Linde, A. (2002). Bayesian measures of "
        "model complexity and fit. Journal of the Royal Statistical Society: Series B, 64(4), 583–639. "
        "doi:10.1111/1467-9868.00353"
    ),
    "Tran et al., 2020": (
        "Tran, M.-N., Scharth, M., Gunawan, D., Kohn, R., Brown, S. D., & Hawkins, G. E. (2020). Robustly "
        "estimating the marginal likelihood for cognitive models via importance sampling. Behavior "
        "Research Methods. doi:10.3758/s13428-020-01348-w"
    ),
    "Turner et al., 2013": (
        "Turner, B. M., Sederberg, P. B., Brown, S. D., & Steyvers, M. (2013). A method for efficiently "
        "sampling from distributions with correlated dimensions. Psychological Methods, 18(3), 368–384. "
        "doi:10.1037/a0032222"
    ),
    "Vehtari et al., 2017": (
        "Vehtari, A., Gelman, A., & Gabry, J. (2017). Practical Bayesian model evaluation using "
        "leave-one-out cross-validation and WAIC. Statistics and Computing, 27(5), 1413–1432. "
        "doi:10.1007/s11222-016-9696-4"
    ),
    "Watanabe, 2010": (
        "Watanabe, S. (2010). Asymptotic equivalence of Bayes cross validation and widely applicable "
        "information criterion in singular learning theory. Journal of Machine Learning Research, 11, "
        "3571–3594."
    ),
}
ESTIMATORS = {
    "bidirectional": "combining the forward and reverse runs",
    "smc": "the standard SMC estimator",
    "reverse": "the reverse run",
    "ti1": "thermodynamic integration",
    "ti2": "thermodynamic integration",
    "is2": "importance sampling squared (IS²; Tran et al., 2020)",
    "bridge": "bridge sampling (Meng & Wong, 1996)",
}


def methods(ranking: Ranking, answers: Answers | None = None) -> tuple[str, list[str]]:
    """The paragraph, and the works that it cites."""
    models = ranking.models
    others = [(name, posterior) for name, posteriors in ranking.fits.items() for posterior in posteriors[1:]]
    alike = list(models.values()) if len(models) > MOST_NAMED else []
    is_hierarchical = any(posterior.design.group.hierarchical for posterior in models.values())
    sentences = [
        *_data(ranking),
        f"Each subject's parameters were {'multivariate ' * is_hierarchical}normal on their sampling scale, "
        "which was the log scale unless stated. " + words.conventions(ranking, past=True),
        *_models({name: p.design for name, p in models.items()}, answers.asked.grid if answers else ()),
        *words.sentences_on(
            ranking,
            [
                (name, clause)
                for name, posterior in models.items()
                for clause in _conditions(posterior.design)
            ],
        ),
        *prior_sentences(ranking),
        *words.sentences_on(
            ranking,
            [(name, f"we sampled the posterior in {_sampling(p, alike)}") for name, p in models.items()],
        ),
        *words.sentences_on(
            ranking, [(name, _reversal(p)) for name, p in models.items() if ran_backwards(p)]
        ),
        *words.sentences_on(ranking, [(name, _evidence(posterior)) for name, posterior in models.items()]),
        *words.sentences_on(
            ranking, [(name, f"as a check we also ran {_sampling(p)}") for name, p in others]
        ),
        "We also computed DIC (Spiegelhalter et al., 2002), WAIC (Watanabe, 2010) and PSIS-LOO (Vehtari et "
        "al., 2017) with the trial as the unit, and checked the fit against posterior predictive RT "
        "quantiles and choice proportions, conditional accuracy functions and delta plots.",
        *(_questions(answers) if answers else ()),
    ]
    paragraph = " ".join(sentence.strip() for sentence in sentences)
    known = REFERENCES | dict(filter(None, (p.design.family.citation for p in models.values())))
    return paragraph, sorted(reference for citation, reference in known.items() if citation in paragraph)


def _data(ranking: Ranking) -> Iterator[str]:
    first = next(iter(ranking.models.values()))
    trials = first.design.trials
    versions = dict.fromkeys(r.versions["hlba-hpc"] for p in ranking.models.values() for r in p.results)
    families = [posterior.design.family for posterior in ranking.models.values()]
    kinds = []
    for name, family in {family.name: family for family in families}.items():
        works = [family.citation[0]] if family.citation else []
        works += ["Gunawan et al., 2020"] * (name == DEFAULT)
        groups = [p.design.group for p in ranking.models.values() if p.design.family_name == name]
        count, kind = len(groups), "hierarchical " * all(group.hierarchical for group in groups)
        kinds.append(
            counted(count, f"{kind}{family.title or name} model") + f" ({'; '.join(works)})" * bool(works)
        )
    yield (
        f"We fitted {words.series_of(kinds)} to {counted(len(trials.rt), 'trial')} from "
        f"{counted(len(trials.subjects), 'subject')}, with hlba-hpc {words.series_of(list(versions))}."
    )
    if trials.excluded:
        reasons = [f"{counted(sum(c.values()), 'trial')} ({reason})" for reason, c in trials.excluded.items()]
        yield f"Before that, we excluded {words.series_of(reasons)}."
    yield from task_sentences(trials)


def _questions(answers: Answers) -> Iterator[str]:
    if answers.inclusion:
        yield (
            "Each effect's inclusion Bayes factor was the mean marginal likelihood of the grid's models with "
            "it over that of those without, and estimates were averaged over models by their posterior "
            "probabilities, with all equally likely beforehand (Hinne et al., 2020)."
        )
    if tested := list(answers.hypotheses.values()):
        constraints = [
            parse_hypothesis(h.test, answers.ranking.models[h.model].design.group.names) for h in tested
        ]
        ways = {
            "equalities by the Savage–Dickey density ratio (Dickey & Lientz, 1970)": "equal",
            "orders by the ratio of posterior to prior probability (Klugkist et al., 2005)": "positive",
        }
        used = [way for way, kind in ways.items() if any(len(getattr(c, kind)) for c in constraints)]
        yield (
            f"We tested {words.series_of([f'{h.test} in “{h.model}”' for h in tested])} on the group means, "
            f"against the unconstrained model: {', and '.join(used)}, averaging the group means' normal "
            "conditional distribution over the posterior draws."
        )
    if answers.sensitivity:
        own = "varied each Bayes factor's own prior from a quarter to four times its width, and "
        yield (
            f"By importance reweighting, we {own * bool(answers.effect_widths or answers.hypotheses)}"
            "checked the sensitivity of the marginal likelihood to halving and doubling all the priors' SDs "
            "and scales."
        )


def _models(designs: dict[str, Design], grid: Collection[str]) -> Iterator[str]:
    clauses = {name: list(_clauses(design)) for name, design in designs.items()}
    common = [
        clause for clause in next(iter(clauses.values())) if all(clause in own for own in clauses.values())
    ]
    if common:
        owner = "all models" if len(designs) > 1 else "the model"
        yield f"In R's formula notation, {owner} had {words.series_of(common)}."
    mixed = len({design.family_name for design in designs.values()}) > 1
    for kind in dict.fromkeys(designs[name].family_name for name in designs if name in grid):
        crossed = [name for name in designs if name in grid and designs[name].family_name == kind]
        options: dict[str, set[str]] = {}
        for name in crossed:
            for clause in clauses[name]:
                if clause not in common:
                    options.setdefault(re.split(" [~=] ", clause)[0], set()).add(clause)
        choices = [
            f"the {subject} was "
            + " or ".join(f"“{text[len(subject) + 1 :]}”" for text in sorted(own, key=lambda t: (len(t), t)))
            for subject, own in options.items()
        ]
        title = f"{designs[crossed[0]].family.title or kind} model" if mixed else "model"
        if choices:
            yield f"A grid of {counted(len(crossed), title)} crossed these choices: {'; '.join(choices)}."
    for name, own in clauses.items():
        if name not in grid and (distinct := [clause for clause in own if clause not in common]):
            family = designs[name].family
            kind = f"The {family.title or family.name} model" if mixed else "Model"
            yield f"{kind} “{name}” had {words.series_of(distinct)}."


def _clauses(design: Design) -> Iterator[str]:
    text = design.description
    for name in design.quantities:
        options = [
            *(["on its natural scale"] if design.quantities[name].link == "identity" else []),
            *(["on the logit scale"] if design.quantities[name].link == "logit" else []),
            *(["with sum-to-zero contrasts"] if text.get(f"{name} coding") == "effect" else []),
            *([f"as positive increments, {order}"] if (order := text.get(f"{name} increasing")) else []),
        ]
        if curve := text.get(f"{name} curve"):
            over, initial = (
                text.get(f"{name} over", "the subject's trials"),
                text.get(f"{name} initial", "~ 1"),
            )
            article = "an" if curve == "exponential" else "a"
            options.append(
                f"the asymptote of {article} {curve} curve over {over}, with initial change {initial}"
            )
        if design.contaminant_window and name == "contaminant":
            options.append("uniform from {:.4g} to {:.4g} s".format(*design.contaminant_window))
        value = text[name] if text[name].startswith("~") else f"= {text[name]}"
        label = design.family.quantity(name).label
        # The name would run into a label that ends in another, as in "threshold above A".
        symbol = f"({name})" if label.rpartition(" ")[2] in design.quantities else name
        yield f"{label} {symbol} {value}" + (f" ({'; '.join(options)})" if options else "")
    if "fixed" in text:
        yield f"the fixed values {text['fixed']}"
    for key, formula in text.items():
        if key.startswith("between") and formula.startswith("~"):
            coding = " (with sum-to-zero contrasts)" if text.get(f"{key} coding") == "effect" else ""
            target = key.removeprefix("between").strip() or "all parameters"
            yield f"between-subject effects {formula} on {target}{coding}"
    if design.group.shared:
        yield f"one value of {words.series_of(design.group.shared)} for all subjects"
    if not design.group.hierarchical:
        yield "no hierarchy, so that each subject was fitted alone"
        return
    kinds = {
        "full": "a full covariance",
        "diagonal": "a diagonal covariance",
        "blocks": "a covariance in one block per quantity",
    }
    yield kinds.get(text["covariance"], f"a covariance in the blocks {text['covariance']}")


def _conditions(design: Design) -> Iterator[str]:
    """Say what the prior and the likelihood were conditional on, besides any RT window."""
    family, is_paper = design.family, design.preset == "paper"
    if limit := family.limit:
        yield (
            f"parameters that put {limit.breach} had zero likelihood"
            if is_paper
            else f"the prior was conditional on {limit}"
        )
    if family.unfinished and not is_paper and design.trials.deadline is None:
        yield "the likelihood was conditional on some accumulator's finishing"


def _sampling(posterior: Posterior, alike: Collection[Posterior] = ()) -> str:
    """The range of particles takes in the fits `alike`, so that many models can share a sentence."""
    used = sorted({count for p in (posterior, *alike) for r in p.results if (count := r.particles)})
    particles = " to ".join(f"{count:,}" for count in dict.fromkeys(used[:1] + used[-1:]))
    runs = dict.fromkeys(_run(result, particles) for result in posterior.results)
    count = len(posterior.results)
    replicates = f"{count} independent replicates" if count > 1 else "one replicate"
    return f"{replicates} of {', or of '.join(runs)}"


def _run(result: Result, particles: str) -> str:
    settings = SimpleNamespace(**json.loads(result.settings))
    if result.sampler == "smc":
        return _tempering(settings, particles)
    kept = len(result.outcome.draws.alpha)
    chains = counted(settings.chains or kept, "chain")
    if settings.chains not in (None, kept):
        chains += f" ({settings.chains - kept} left out as stuck or failed)"
    adaptation = f", {settings.adaptation:,} adaptation" if result.sampler == "pmwg" else ""
    times = result.outcome.lengthening
    run = (
        f"{chains} started from a pilot run, each of {settings.burn_in:,} burn-in{adaptation} and "
        f"{settings.iterations * times:,} sampling iterations"
        + (f" thinned by {settings.thin * times}" if settings.thin * times > 1 else "")
        + ", after shorter runs that had not mixed" * (times > 1)
    )
    if result.sampler == "demcmc":
        return f"differential-evolution MCMC (Turner et al., 2013), with {run}"
    screened = (
        ", where moves were proposed under a compressed likelihood and accepted or "
        "rejected under the exact one"
    )
    return (
        f"particle Metropolis within Gibbs (Gunawan et al., 2020), with {settings.candidates} particles per "
        f"subject and added Metropolis steps, in {run}{screened if settings.compress else ''}"
    )


def _tempering(settings: SimpleNamespace, particles: str) -> str:
    start = "the prior" if settings.start == "prior" else "a distribution fitted to a separate pilot run"
    moves = "Gibbs, Metropolis and conditional Monte Carlo moves"
    tuned = ", with proposals from a pilot run" if settings.start == "prior" else ""
    sweeps = (
        f"{counted(settings.sweeps, 'sweep')} of {moves}"
        if settings.sweeps
        else f"as many sweeps of {moves} as measured mixing called for"
    )
    detour = ", by way of a compressed likelihood," if settings.compress else ""
    return (
        "density-tempered sequential Monte Carlo (Gunawan et al., 2020), which carried "
        f"{particles or 'its'} particles from {start}{detour} to the exact posterior, in steps that each "
        f"kept at least {settings.ess:.0%} of them effective and were followed by {sweeps}{tuned}"
    )


def _reversal(posterior: Posterior) -> str:
    count, total = ran_backwards(posterior), len(posterior.results)
    return (
        f"{'each replicate' if count == total else f'{count} of the {total} replicates'} also ran the "
        "tempering path in reverse, from the states of long Markov chains; the forward run errs low and the "
        "reverse run high, so that they bracket the log marginal likelihood (bidirectional Monte Carlo; "
        "Grosse et al., 2015)"
    )


def _evidence(posterior: Posterior) -> str:
    pooled = posterior.evidence
    if pooled is None:
        return "the marginal likelihood was not estimated"
    # SMC's own particles give TI, and the sentence before has the two directions.
    told = {"ti1", "ti2"} if posterior.sampler == "smc" else set()
    told |= {"smc", "reverse", "bidirectional"} if ran_backwards(posterior) else set()
    others = dict.fromkeys(
        ESTIMATORS[name]
        for name in pooled.estimators
        if name not in told and not is_of_no_use(posterior, name)
    )
    others.pop(ESTIMATORS[pooled.method], None)
    return (
        f"the log marginal likelihood was estimated by {ESTIMATORS[pooled.method]}"
        + (f", and compared with {words.series_of(list(others))}" if others else "")
        + ("" if pooled.reliable else "; it did not pass its reliability checks")
    )
