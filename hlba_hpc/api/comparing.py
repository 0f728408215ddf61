"""Rival fits, as Python users compare them."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from hlba_hpc.api.fits import CHECK_PLOTS, Fit, PathLike, check_choice, plot_check
from hlba_hpc.errors import InputError
from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.questions import Answers, Questions
from hlba_hpc.results.analysis.ranking import Ranking, rank
from hlba_hpc.results.figures.density_plots import plot_overlay
from hlba_hpc.results.figures.evidence_plots import plot_bayes_factors
from hlba_hpc.results.figures.grid_plots import plot_grid, plot_inclusion
from hlba_hpc.results.figures.saving import Plot
from hlba_hpc.results.figures.width_plots import plot_widths
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.page import write_report
from hlba_hpc.results.report.terminal import answers_text

PLOTS = ("bayes_factors", "prior_widths", "inclusion", "grid", *CHECK_PLOTS, "overlay")


class Comparison:
    """Models of the same trials, ranked by their evidence. `hlba_hpc.compare` makes these."""

    def __init__(self, ranking: Ranking, _asked: Questions | None = None) -> None:
        self._ranking, self._analysis = ranking, Analysis(ranking, asked=_asked or Questions())

    @property
    def best(self) -> str | None:
        """Name the model with the highest evidence. `verdict` says whether that is decisive."""
        return self._ranking.comparison.best if self._ranking.comparison else None

    @property
    def verdict(self) -> str:
        return self._ranking.verdict

    def summary(self) -> pd.DataFrame:
        """Tabulate each model's log evidence, log Bayes factor, probability, bracket and prior mass."""
        return self._analysis.comparison.set_index("model")

    def criteria(self) -> pd.DataFrame:
        """Tabulate DIC, WAIC and PSIS-LOO, indexed by criterion and model."""
        return self._analysis.criteria.set_index(["criterion", "model"])

    def inclusion(self) -> pd.DataFrame:
        """Tabulate a grid's inclusion Bayes factors, indexed by quantity and term."""
        return self._grid_table("inclusion").set_index(["quantity", "term"])

    def averaged(self) -> pd.DataFrame:
        """Tabulate a grid's model-averaged group medians on the natural scale, indexed by parameter."""
        return self._grid_table("averaged").set_index("parameter")

    def sensitivity(self) -> pd.DataFrame:
        """Tabulate the log evidences under narrower and wider priors, indexed by the change and the model."""
        if self._ranking.comparison is None:
            raise InputError(self.verdict)
        return self._analysis.answers.tables()["sensitivity"].set_index(["priors", "model"])

    def prior_widths(self) -> pd.DataFrame:
        """Tabulate each effect's log Bayes factor with its prior narrower and wider, by name and factor."""
        return self._answers_with_effects().tables()["prior_widths"].set_index(["name", "factor"])

    def influence(self, of: str = "trials", model: str | None = None) -> pd.DataFrame:
        """Tabulate the trials, or the subjects, that sway a model most. By default it is the best model."""
        model = model or next(iter(self._ranking.fits))
        check_choice("table", of, ("trials", "subjects"))
        check_choice("model", model, self._ranking.fits)
        return self._analysis.influence(model)[of]

    def __getitem__(self, model: str) -> Fit:
        check_choice("model", model, self._ranking.fits)
        return Fit(self._ranking.models[model])

    def _answers_with_effects(self) -> Answers:
        """Return the answers, or refuse if the models don't differ in any effect."""
        answers = self._analysis.answers
        if not answers.effect_widths:
            raise InputError("This needs an effect that one model has, and another of its family lacks.")
        return answers

    def _grid_table(self, table: str) -> pd.DataFrame:
        if not self._analysis.answers.inclusion:
            raise InputError("This needs a grid of models that differ. `hlba_hpc.fit_grid` fits one.")
        return self._analysis.answers.tables()[table]

    def plot(self, kind: str = "bayes_factors", model: str | None = None) -> Plot:
        """Draw one of the report's figures, as a Matplotlib Figure.

        The kinds are bayes_factors and prior_widths; inclusion and grid, for a grid; and for one model, by
        default the best: fit, subject_fit, cdf, conditional_accuracy, delta and overlay.
        """
        check_choice("plot", kind, PLOTS)
        if kind == "prior_widths":
            return plot_widths(self._answers_with_effects().effect_widths)
        if kind in ("inclusion", "grid"):
            self._grid_table("inclusion")
            answers = self._analysis.answers
            return plot_grid(answers) if kind == "grid" else plot_inclusion(answers.inclusion)
        model = model or next(iter(self._ranking.fits))
        check_choice("model", model, self._ranking.fits)
        if kind == "bayes_factors":
            if self._ranking.comparison is None:
                raise InputError(self.verdict)
            return plot_bayes_factors(self._ranking.comparison)
        if kind != "overlay":
            return plot_check(self._analysis, kind, model)
        for fits in self._ranking.overlays():
            if model in dict(fits):
                return plot_overlay(fits, range(len(fits[0][1].design.parameters)))
        raise InputError(
            f"No fit differs from {model} in just its sampler or covariance, so none overlays it."
        )

    def report(self, folder: PathLike) -> Path:
        """Write report.html with its tables and figures, and return the page's path."""
        return write_report(self._analysis, Path(folder))

    def __repr__(self) -> str:
        return answers_text(self._analysis.answers)


def compare(*fits: Fit | Iterable[Fit] | Mapping[str, Fit], **named: Fit) -> Comparison:
    """Rank fits of the same trials. Give them one by one, in a list, or by name in a dict or as keywords.

    Fits of one name and model by different samplers count as one model, for which the first speaks.
    """
    models: dict[str, list[Posterior]] = {}
    for name, fit in (pair for given in (*fits, named) for pair in _as_named_fits(given)):
        if not isinstance(fit, Fit):
            raise InputError(f"`compare` takes what `fit` and `load` return, but got a {type(fit).__name__}.")
        posterior = fit._posterior
        own = models.setdefault(name or fit.name, [])
        design = posterior.design.fingerprint()
        if any(p.sampler == posterior.sampler or p.design.fingerprint() != design for p in own):
            raise InputError(
                f"Two fits are called {name or fit.name!r}. Name them, as in compare(two=a, one=b). "
                "To pool replicates, give them to `load` together."
            )
        own.append(posterior)
    if not models:
        raise InputError("`compare` got no fits. Give it some, as in compare(two=a, one=b).")
    return Comparison(rank(models))


def _as_named_fits(given: object) -> list[tuple[str, object]]:
    if isinstance(given, Mapping):
        return [(str(name), fit) for name, fit in given.items()]
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [("", fit) for fit in given]
    return [("", given)]
