"""Replicates of one model and sampler, pooled."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.special import chdtrc

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.evidence.pooling import NAMES, Pooled, pool
from hlba_hpc.results.result import Result
from hlba_hpc.results.storage import load_result
from hlba_hpc.samplers.outcome import Draws, Mixing
from hlba_hpc.study.design import Design
from hlba_hpc.study.settings import Sampler

SAMPLER_NAMES: dict[Sampler, str] = {"smc": "DT-SMC", "pmwg": "PMwG", "demcmc": "DE-MCMC"}
RHAT_LIMIT = 1.05
FALSE_ALARMS = 0.001  # the chance that sound replicates are said to disagree, over all coefficients
ESS_SLACK = 2.0  # an ESS is itself an estimate, so the test allows it to be this many times too high
NO_EVIDENCE = "No estimator of the log evidence ran. Fit again with the sampler's `is2` setting above 0."


@dataclass(frozen=True, eq=False)
class Posterior:
    """Build it with `pool_results`, which checks that the replicates belong together."""

    results: tuple[Result, ...]
    numbers: tuple[int, ...]  # of the replicates, as in their files' names

    @property
    def model(self) -> str:
        return self.results[0].model

    @property
    def sampler(self) -> Sampler:
        return self.results[0].sampler

    @property
    def design(self) -> Design:
        return self.results[0].design

    @cached_property
    def draws(self) -> Draws:
        """The draws of all chains and replicates, along one leading axis."""
        columns = zip(*(vars(result.outcome.draws).values() for result in self.results), strict=True)
        return Draws(*(np.concatenate([x.reshape(-1, *x.shape[2:]) for x in arrays]) for arrays in columns))

    def thinned(self, count: int) -> Draws:
        """At most `count` of the draws, evenly spaced."""
        chosen = evenly(len(self.draws.alpha), count)
        return Draws(*(x[chosen] for x in vars(self.draws).values()))

    @cached_property
    def mixing(self) -> Mixing:
        """Replicates are independent, so their effective sizes add. R-hat is the worst one's."""
        each = [result.outcome.mixing for result in self.results]
        return Mixing(
            ess=np.sum([m.ess for m in each], axis=0),
            covariance_ess=np.sum([m.covariance_ess for m in each], axis=0),
            rhat=_worst([m.rhat for m in each]),
            covariance_rhat=_worst([m.covariance_rhat for m in each]),
            acceptance=np.mean([m.acceptance for m in each], axis=0),
        )

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        """Why the draws may not be the posterior's, in plain words with remedies."""
        return (*self._disagreement(), *self._unmixed())

    @cached_property
    def evidence(self) -> Pooled | None:
        """An evidence that rests on doubtful draws is in doubt too."""
        pooled = pool([result.outcome.evidence for result in self.results])
        if pooled is None or not self.doubts:
            return pooled
        return dataclasses.replace(pooled, reliable=False, reasons=(*pooled.reasons, *self.doubts))

    @property
    def reliable(self) -> bool:
        return self.evidence is not None and bool(self.evidence.reliable)

    @property
    def reasons(self) -> tuple[str, ...]:
        """What stands against `reliable`."""
        return (NO_EVIDENCE, *self.doubts) if self.evidence is None else tuple(self.evidence.reasons)

    @property
    def narrow_pass(self) -> tuple[str, ...]:
        """A warning, if the headline estimator passed although over a third of its replicates failed."""
        if self.evidence is None or not self.reliable:
            return ()
        method, count = self.evidence.method, len(self.results)
        runs = (result.outcome.evidence.get(method) for result in self.results)
        faults = [run.fault for run in runs if run and run.fault]
        if 3 * len(faults) <= count:
            return ()
        return (
            f"The evidence of {self.model} only just passed its checks, so its error may be too small. "
            f"{NAMES[method]} failed in {len(faults)} of {count} replicates. In one: {faults[0]}",
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """From the data, the model and the sampler, each once."""
        sampling = (warning for result in self.results for warning in result.outcome.warnings)
        given = (*self.design.trials.warnings, *self.design.warnings)
        return tuple(dict.fromkeys([*given, *sampling, *self.narrow_pass]))

    @property
    def concerns(self) -> tuple[str, ...]:
        """The warnings, then the reasons against `reliable`."""
        return tuple(dict.fromkeys([*self.warnings, *self.reasons]))

    def _disagreement(self) -> tuple[str, ...]:
        """Cochran's Q test of each coefficient's means over the replicates, with Bonferroni's correction."""
        if len(self.results) < 2:
            return ()
        draws = [result.outcome.draws.coefficients for result in self.results]
        means = np.array([x.mean(axis=(0, 1)) for x in draws])
        variance = np.mean([x.var(axis=(0, 1)) for x in draws], axis=0)
        ess = np.fmax([result.outcome.mixing.ess for result in self.results], 1.0)
        centre = np.average(means, axis=0, weights=ess)
        with np.errstate(divide="ignore", invalid="ignore"):
            q = (ess * (means - centre) ** 2).sum(axis=0) / (ESS_SLACK * variance)
        apart = chdtrc(len(draws) - 1, q) < FALSE_ALARMS / len(q)
        if not apart.any():
            return ()
        worst = int(np.argmax(np.where(apart, q, 0)))
        others = f" (and on {apart.sum() - 1} more)" if apart.sum() > 1 else ""
        effort = "`smc.particles`" if self.sampler == "smc" else self._chain_length()
        return (
            f"The replicates disagree on the group mean of {self.design.group.names[worst]}{others} beyond "
            f"their Monte Carlo error: they give from {means[:, worst].min():.3f} to "
            f"{means[:, worst].max():.3f}. Raise {effort}. If that doesn't help, the posterior may have "
            "several modes.",
        )

    def _unmixed(self) -> tuple[str, ...]:
        if self.mixing.rhat is None:
            return ()
        rhat = dict(zip(self.design.group.names, self.mixing.rhat, strict=True))
        if self.mixing.covariance_rhat is not None:
            variances = zip(self.design.parameters, np.diag(self.mixing.covariance_rhat), strict=True)
            rhat |= {f"the variance of {name}": value for name, value in variances}
        # A chain that never moves has no R-hat.
        name = max(rhat, key=lambda key: np.nan_to_num(rhat[key], nan=np.inf))
        if rhat[name] <= RHAT_LIMIT:
            return ()
        return (
            f"The chains haven't mixed: R-hat is {rhat[name]:.2f} for {name}, and should be at most "
            f"{RHAT_LIMIT}. Raise {self._chain_length()}.",
        )

    def _chain_length(self) -> str:
        return f"`{self.sampler}.burn_in` and `{self.sampler}.iterations`"


def evenly(total: int, count: int) -> Ints:
    """The indices of at most `count` of `total` items."""
    count = min(count, total)
    return np.arange(count) * total // count


def free_entries(design: Design) -> tuple[Ints, Ints]:
    """The rows and columns of Σ's upper triangle that aren't zero by design."""
    rows, columns = np.nonzero(np.triu(design.group.block[:, None] == design.group.block))
    return rows, columns


def pool_results(named: Sequence[tuple[str, Result]], numbers: Sequence[int] = ()) -> Posterior:
    """Pool results, each given with the name that a message should call it by."""
    if not named:
        raise InputError("No fit was given. Name one or more files that `hlba fit` or `hlba run` wrote.")
    source, first = named[0]
    design = first.design.fingerprint()
    seen: dict[str, str] = {}
    for other, result in named:
        if result.data_hash != first.data_hash:
            raise InputError(
                f"{other}: was fitted to other trials than {source}, so they aren't replicates. "
                "Give fits of the same data, with the same exclusions."
            )
        if result.design.fingerprint() != design:
            raise InputError(
                f"{other}: its model ({result.model}) has other formulas or priors than that of {source} "
                f"({first.model}). Give replicates of one model; `hlba report` compares models."
            )
        if result.sampler != first.sampler:
            raise InputError(
                f"{other}: comes from the sampler {result.sampler}, and {source} from {first.sampler}. "
                "Give replicates of one sampler."
            )
        if result.fingerprint in seen:
            raise InputError(
                f"{other}: is the same fit as {seen[result.fingerprint]} (same model, settings and seed), "
                "and counting it twice would understate the error. Leave one out, or fit with another seed."
            )
        seen[result.fingerprint] = other
    return Posterior(tuple(result for _, result in named), tuple(numbers or range(1, len(named) + 1)))


def load_posterior(paths: Sequence[str | os.PathLike[str]]) -> Posterior:
    """A folder stands for the .h5 files in it."""
    files: list[Path] = []
    for path in map(Path, paths):
        found = sorted(path.glob("*.h5"), key=lambda p: (len(p.name), p.name)) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: holds no .h5 file. Name one model's folder, as in results/fits/MODEL.")
        files += found
    return pool_results([(str(file), load_result(file)) for file in files])


def _worst(rhats: list[Floats | None]) -> Floats | None:
    known = [rhat for rhat in rhats if rhat is not None]
    return np.max(known, axis=0) if known else None
