"""Replicates of one model and sampler, pooled."""

import dataclasses
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hlba_hpc.arrays import Floats, Ints
from hlba_hpc.errors import InputError
from hlba_hpc.families.contract import NON_DECISION
from hlba_hpc.families.registry import find
from hlba_hpc.inference.evidence.pooling import Pooled, pool
from hlba_hpc.inference.group.limit_mass import LimitMass, limit_mass
from hlba_hpc.inference.outcome import Draws
from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.inputs.schema.settings import Sampler
from hlba_hpc.results.analysis import checks
from hlba_hpc.results.analysis.diagnostics import Diagnostics
from hlba_hpc.results.analysis.non_decision import short_non_decision
from hlba_hpc.results.analysis.prior_conflict import prior_conflict
from hlba_hpc.results.analysis.sampler_messages import deduplicated, warnings_of
from hlba_hpc.results.analysis.stored_study import shareable
from hlba_hpc.results.analysis.thinning import thinned
from hlba_hpc.results.storage.hdf5 import load_result
from hlba_hpc.results.storage.result import Result

SAMPLER_NAMES: dict[Sampler, str] = {"smc": "DT-SMC", "pmwg": "PMwG", "demcmc": "DE-MCMC"}
NO_EVIDENCE = "No estimator of the log evidence ran. Remove the stated sampler settings, and fit again."
TABLE_DRAWS = 4000  # A value on the natural scale is computed from at most this many.


@dataclass(frozen=True, eq=False)
class Posterior:
    """The pooled replicates of one model. `pool_results` builds it, and checks that they belong together."""

    results: tuple[Result, ...]
    numbers: tuple[int, ...]  # The replicates have these numbers in their files' names.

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
        """Return the draws of all chains and replicates, along one leading axis."""
        each = [result.outcome.draws for result in self.results]
        return concatenated([own.map(lambda x: x.reshape(-1, *x.shape[2:])) for own in each])

    def thinned(self, count: int) -> Draws:
        """Return at most `count` of the draws, evenly spaced."""
        return thinned(self.draws, count)

    @cached_property
    def replicate_diagnostics(self) -> list[Diagnostics]:
        """Return each replicate's diagnostics of the coefficients, and then of the estimated variances."""
        return [Diagnostics.of(result) for result in self.results]

    @property
    def diagnostics(self) -> Diagnostics:
        """Return the pooled replicates' diagnostics of the group means and effects."""
        return Diagnostics.pooled(self.replicate_diagnostics).first(len(self.design.group.names))

    @cached_property
    def covariance_diagnostics(self) -> Diagnostics:
        """Return the pooled replicates' diagnostics of Σ's `free_entries`."""
        rows, columns = free_entries(self.design)
        return Diagnostics.pooled(
            [Diagnostics.of(r, r.outcome.draws.covariance[:, :, None, rows, columns]) for r in self.results]
        )

    @property
    def acceptance(self) -> Floats:
        """Return how often each subject's parameters moved, averaged over the replicates."""
        return np.mean([result.outcome.acceptance for result in self.results], axis=0)

    @cached_property
    def draw_faults(self) -> tuple[str, ...]:
        """Say why the draws may not be the posterior's, in plain words with remedies."""
        return deduplicated(checks.draw_faults(self.results, self.replicate_diagnostics), self.design)

    @cached_property
    def evidence(self) -> Pooled | None:
        """Pool the replicates' log evidences. The result is unreliable if the draws have a fault."""
        pooled = pool([result.outcome.evidence for result in self.results])
        if pooled is None:
            return None
        own = deduplicated(pooled.reasons, self.design, self._sampler_faults)
        # Unless the preset is the paper's, the evidence was divided by the limit's mass, itself an estimate.
        se = pooled.se if self.design.preset == "paper" else math.hypot(pooled.se, self.limit_mass.se)
        reliable = pooled.reliable and not self.draw_faults
        return dataclasses.replace(pooled, se=se, reliable=reliable, reasons=(*own, *self.draw_faults))

    @property
    def known_evidence(self) -> Pooled:
        """Return the `evidence` of a fit that must have one."""
        if self.evidence is None:
            raise InputError(NO_EVIDENCE)
        return self.evidence

    @cached_property
    def limit_mass(self) -> LimitMass:
        """Return the mass that the family's limit leaves of the unconditional prior."""
        return limit_mass(self.design)

    @property
    def included_mass(self) -> LimitMass:
        """Return the prior mass that the evidence includes. Only the paper's prior loses any to a limit."""
        return self.limit_mass if self.design.preset == "paper" else LimitMass(0.0, 0.0)

    @property
    def reliable(self) -> bool:
        """Say whether the evidence and the draws passed every check."""
        return self.evidence is not None and bool(self.evidence.reliable)

    @property
    def reasons(self) -> tuple[str, ...]:
        """List the reasons why the fit isn't reliable."""
        return (NO_EVIDENCE, *self.draw_faults) if self.evidence is None else tuple(self.evidence.reasons)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """List the warnings that belong beside the answer, but leave the fit reliable."""
        found = [*short_non_decision(self.design, self.thinned(TABLE_DRAWS))]
        found += prior_conflict(self.design, self.draws, but=[NON_DECISION] * bool(found))
        if pooled := self.evidence:
            found += [*checks.narrow_pass(self.results, pooled), *checks.imprecision(self.results, pooled)]
        return (*found, *checks.few_draws(self.results, self.replicate_diagnostics))

    @property
    def remarks(self) -> tuple[str, ...]:
        """List the warnings from the data, the model and the sampler."""
        sampling = (warning for result in self.results for warning in warnings_of(result))
        new = deduplicated(sampling, self.design, (*self._sampler_faults, *self.reasons))
        return tuple(dict.fromkeys([*self.design.trials.warnings, *self.design.warnings, *new]))

    @property
    def warnings(self) -> tuple[str, ...]:
        """List every warning that leaves the fit reliable."""
        return (*self.remarks, *self.cautions, *checks.old_fits({self.model: self.results}))

    @property
    def concerns(self) -> tuple[str, ...]:
        """List the warnings, and then the reasons why the fit isn't reliable."""
        return (*self.warnings, *self.reasons)

    @property
    def _sampler_faults(self) -> list[str]:
        return [fault for result in self.results for fault in result.outcome.faults]


def concatenated(parts: Sequence[Draws]) -> Draws:
    """Join sets of draws along their first axis."""
    return Draws(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def is_residual(design: Design) -> bool:
    """Tell whether Σ is just what is left between subjects after their between-subject effects."""
    return len(design.group.names) > len(design.parameters)


def free_entries(design: Design) -> tuple[Ints, Ints]:
    """Return the rows and columns of Σ's upper triangle that aren't zero by design."""
    group = design.group
    rows, columns = np.nonzero(np.triu(group.block[:, None] == group.block) & group.has_variance)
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
    results = tuple(shareable(result) for _, result in named)
    return Posterior(results, tuple(numbers or range(1, len(named) + 1)))


def load_posterior(paths: Sequence[str | os.PathLike[str]]) -> Posterior:
    """Read and pool stored replicates. A folder stands for the .h5 files in it."""
    files: list[Path] = []
    for path in map(Path, paths):
        found = sorted(path.glob("*.h5"), key=lambda p: (len(p.name), p.name)) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: holds no .h5 file. Name one model's folder, as in results/fits/MODEL.")
        files += found
    posterior = pool_results([(str(file), load_result(file)) for file in files])
    try:
        find(posterior.design.family_name)
    except InputError as error:
        raise InputError(f"{files[0]}: {error}") from None
    return posterior
