"""A fitted model, as Python users hold it."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from hlba_hpc.errors import InputError
from hlba_hpc.families.contract import Family
from hlba_hpc.families.registry import admit
from hlba_hpc.inference.evidence.pooling import Pooled
from hlba_hpc.inputs.schema.mistakes import suggestion
from hlba_hpc.results.analysis.effect_widths import hypothesis_curve
from hlba_hpc.results.analysis.export import to_inference_data, to_table
from hlba_hpc.results.analysis.hypotheses import Hypothesis, weigh_hypothesis
from hlba_hpc.results.analysis.posterior import NO_EVIDENCE, Posterior, load_posterior
from hlba_hpc.results.analysis.ranking import rank
from hlba_hpc.results.analysis.tables import TABLES
from hlba_hpc.results.figures import (
    curve_plots,
    density_plots,
    evidence_plots,
    fit_plots,
    parameter_plots,
    sampler_plots,
)
from hlba_hpc.results.figures.saving import Plot
from hlba_hpc.results.report.analysis import Analysis
from hlba_hpc.results.report.page import write_report
from hlba_hpc.results.report.terminal import posterior_text
from hlba_hpc.results.storage.hdf5 import save_result
from hlba_hpc.results.storage.ownership import refuse_unless_fit

PathLike = str | os.PathLike[str]

PARAMETER_PLOTS: dict[str, Callable[[pd.DataFrame, Family], Plot]] = {
    "natural": parameter_plots.plot_natural,
    "contrasts": parameter_plots.plot_contrasts,
    "correlations": lambda table, _: parameter_plots.plot_correlations(table),
    "subjects": parameter_plots.plot_subjects,
}
CHECK_PLOTS = ("fit", "subject_fit", "cdf", "conditional_accuracy", "delta")
OTHER_PLOTS = ("prior", *CHECK_PLOTS, "evidence", "sampler")


class Fit:
    """One or more replicates of a model, pooled. `hlba_hpc.fit` and `hlba_hpc.load` make these."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @property
    def name(self) -> str:
        return self._posterior.model

    @property
    def preset(self) -> str:
        """Return the preset that the model was fitted under: "default" or "paper"."""
        return self._posterior.design.preset

    @property
    def upper_boundary(self) -> str | None:
        """Name the response at a diffusion model's upper boundary. A race has None."""
        return self._posterior.design.upper_boundary

    @property
    def log_evidence(self) -> Pooled | None:
        """Return the pooled log evidence, or None if no estimator ran.

        It has `estimate`, `se`, `method`, `reliable`, `reasons` and `bracket`.
        """
        return self._posterior.evidence

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._posterior.concerns

    def misfits(self) -> tuple[str, ...]:
        """Say in words what the model clearly fails to reproduce. It is empty for a model that fits."""
        return self._analysis().misfits(self.name)

    def summary(self, table: str = "group") -> pd.DataFrame:
        """Tabulate the group means on the sampling scale, or give another of the report's tables.

        Those are natural, contrasts, effects, covariances, natural_covariances, correlations, subjects,
        subject_parameters, subject_contrasts or subject_evidence.
        """
        check_choice("table", table, TABLES)
        frame = TABLES[table](self._posterior)
        frame.attrs["upper_boundary"] = self.upper_boundary
        return frame.set_index("parameter").drop(columns="scale") if table == "group" else frame

    def plot(self, kind: str = "natural") -> Plot:
        """Draw one of the report's figures, as a Matplotlib Figure.

        The kinds are natural, contrasts, correlations, subjects, prior, fit, subject_fit, cdf,
        conditional_accuracy, delta, evidence or sampler.
        """
        check_choice("plot", kind, [*PARAMETER_PLOTS, *OTHER_PLOTS])
        posterior = self._posterior
        if kind in PARAMETER_PLOTS:
            if (table := self.summary(kind)).empty:
                raise InputError(f"The model {self.name} has no {kind} to plot.")
            return PARAMETER_PLOTS[kind](table, posterior.design.family)
        if kind == "prior":
            return density_plots.plot_prior(posterior, range(len(posterior.design.group.names)))
        if kind == "sampler":
            return sampler_plots.plot_sampler(self.name, posterior)
        if kind == "evidence":
            if posterior.evidence is None:
                raise InputError(NO_EVIDENCE)
            return evidence_plots.plot_evidence(self.name, [posterior])
        return plot_check(self._analysis(), kind, self.name)

    def test(self, hypothesis: str) -> Hypothesis:
        """Find the Bayes factor for a constraint on the group means, such as "B[speed] < B[accuracy]"."""
        return weigh_hypothesis(self._posterior, str(hypothesis))

    def prior_widths(self, hypothesis: str) -> pd.DataFrame:
        """Tabulate a constraint's log Bayes factor with its own prior narrower and wider, by the factor."""
        curve = hypothesis_curve(str(hypothesis), self._posterior, self.test(hypothesis))
        return pd.DataFrame(curve.rows()).drop(columns="name").set_index("factor")

    def draws(self) -> pd.DataFrame:
        """Return one row per posterior draw, on the sampling scale."""
        return to_table(self._posterior)

    def to_arviz(self, log_likelihood: bool = False) -> Any:
        """Return the draws for ArviZ. `arviz.loo` needs `log_likelihood`: 8 bytes per trial and draw."""
        return to_inference_data(self._posterior, log_likelihood)

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file. Several replicates go into a folder, as one file each."""
        path, results = Path(path), self._posterior.results
        if len(results) == 1 and not path.is_dir():
            save_result(results[0], path)
            return
        if path.suffix == ".h5":
            raise InputError(
                f"{path}: a file holds one replicate, and this fit has {len(results)}. "
                f"Name a folder, such as {path.with_suffix('')}; `load` reads that back."
            )
        files = {path / f"{r.sampler}-{number}.h5": r for number, r in enumerate(results, 1)}
        if strays := sorted(set(path.glob("*.h5")) - set(files)):
            raise InputError(
                f"{path}: holds other fits, such as {strays[0].name}, which `load` would take for "
                "replicates of this one. Name a new or empty folder."
            )
        for file in files:
            refuse_unless_fit(file)
        for file, result in files.items():
            save_result(result, file)

    def report(self, folder: PathLike) -> Path:
        """Write report.html with its tables and figures, and return the page's path."""
        return write_report(self._analysis(), Path(folder))

    def __repr__(self) -> str:
        return posterior_text(self._posterior)

    def _analysis(self) -> Analysis:
        return Analysis(rank({self.name: [self._posterior]}))


def load(*paths: PathLike | Iterable[PathLike], family: Family | type[Family] | None = None) -> Fit:
    """Read one HDF5 file, or pool replicates: several files, a list of them, or their folder.

    A fit of your own family needs its class as `family`, unless that is installed or has been fitted here.
    """
    if family is not None:
        admit(family)
    groups = [[given] if isinstance(given, str | os.PathLike) else given for given in paths]
    return Fit(load_posterior([path for group in groups for path in group]))


def plot_check(analysis: Analysis, kind: str, model: str) -> Plot:
    """Draw a posterior predictive figure, on the same axes as the other models'."""
    if kind == "cdf":
        return curve_plots.plot_cdf(model, analysis.check(model).by_condition)
    if kind not in ("fit", "subject_fit"):
        curve, table = kind.replace("_", " "), analysis.curves(model)
        if not (table["curve"] == curve).any():
            raise InputError(f"There is no {curve} plot of {model}: it needs more conditions or trials.")
        return curve_plots.plot_curve(model, table, curve)
    checks = analysis.checks | {model: analysis.check(model)}
    tables = {name: c.by_condition if kind == "fit" else c.by_subject for name, c in checks.items()}
    draw = fit_plots.plot_fit if kind == "fit" else fit_plots.plot_subject_fit
    return draw(model, tables[model], list(tables.values()))


def check_choice(what: str, choice: str, known: Iterable[str]) -> None:
    """Refuse a choice that isn't among the known ones, and suggest the nearest."""
    if choice not in (known := list(known)):
        raise InputError(f"There is no {what} {choice!r}. {suggestion(str(choice), known)}")
