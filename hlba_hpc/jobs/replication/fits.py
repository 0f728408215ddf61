"""A finished replication's fits, generating values and published values."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hlba_hpc.jobs.replication.plan import SETTINGS
from hlba_hpc.jobs.replication.settings import DIAGONAL, EXAMPLES, FULL, ORIGIN, Settings, load_settings
from hlba_hpc.results.analysis.posterior import Posterior, load_posterior
from hlba_hpc.results.simulation.population import Population

# These are in the paper's order, which has the error's drift first.
PARAMETERS = ("b[accuracy]", "b[neutral]", "b[speed]", "A", "v[error]", "v[correct]", "t0")
LABELS = {
    "pmwg": "PMwG",
    "smc": "DT-SMC",
    "diagonal": "PMwG, diagonal",
    "demcmc": "DE-MCMC, diagonal",
    "ladder": "PMwG, ladder",
}


@dataclass(frozen=True)
class Fits:
    """A replication's posteriors, and the parameters that generated each simulated data set's subjects."""

    settings: Settings
    posteriors: dict[tuple[str, str, str], Posterior]  # A key is a data set, a section and a model.
    subjects: dict[str, pd.DataFrame]

    def posterior(self, data: str, section: str) -> Posterior:
        """Return the three-threshold model's posterior for a data set, by one of the samplers in LABELS.

        `section` names the sampler's section of the settings. It decides whether Σ is full or diagonal.
        """
        return self.posteriors[data, section, DIAGONAL if section in ("diagonal", "demcmc") else FULL]

    @property
    def truth(self) -> Population:
        """The group values that `hlba simulate --from` took."""
        return Population.posterior_mean(self.posterior(ORIGIN.data, ORIGIN.section).results[0].outcome.draws)


def load_fits(folder: Path) -> Fits:
    settings = load_settings(folder / SETTINGS)
    posteriors = {
        (part.data, part.section, model): load_posterior(
            [folder / f"fits/{n}.h5" for n in part.fit_names(model)]
        )
        for part in settings.parts
        for model in part.models
    }
    subjects = {
        data: pd.read_csv(folder / f"data/{data}.truth.tsv", sep="\t", dtype={"subject": str})
        for data in settings.simulated
    }
    return Fits(settings, posteriors, subjects)


def published() -> pd.DataFrame:
    """Return the values in the paper's tables."""
    table = pd.read_csv(EXAMPLES / "paper" / "published.csv", comment="#", dtype={"table": str})
    return table.fillna({"parameter": "", "other": ""})
