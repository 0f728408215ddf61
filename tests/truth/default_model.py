"""The default LBA from its definition: prior, likelihood, simulator and evidence, with no design of ours.

A quantity's log has a normal baseline, which is its mean over conditions and groups. Each effect is a t with
three degrees of freedom, whose scale is that of the difference between two levels. Subjects vary by Huang and
Wand's prior, with one auxiliary variable for each term. One trial in a thousand is a guess, and a trial is
seen only if it ends within the window.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, stats
from scipy.special import logsumexp, ndtr

from tests.truth.likelihood import accumulator
from tests.truth.simulation import run_races

CONDITIONS, RESPONSES = ("accuracy", "neutral", "speed"), ("left", "right")
USUAL_RT, NU = 0.6, 2
_PLACING = 6  # batches
FIXED = {"B": 0.8, "A": 0.5, "v[correct]": 2.0, "v[error]": 0.7, "t0": 0.2}  # where a model doesn't free them


class Usual(NamedTuple):
    value: float
    sd: float
    scale: float
    effect: float
    is_time: bool


USUAL = {
    "b": Usual(1.5, 1.0, 0.4, 0.15, True),
    "B": Usual(0.8, 1.0, 0.4, 0.2, True),
    "A": Usual(0.6, 1.0, 0.5, 0.3, True),
    "v[correct]": Usual(2.5, 0.7, 0.3, 0.15, False),
    "v[error]": Usual(1.2, 1.0, 0.5, 0.4, False),
    "t0": Usual(0.22, 1.0, 0.4, 0.1, True),
}


class Group(NamedTuple):
    """Draws of the group level. The parameters are each free quantity's logs, in each of its conditions."""

    means: np.ndarray  # (draws, subjects, parameters)
    root: np.ndarray  # (draws, parameters, parameters)

    @property
    def covariance(self):
        return self.root @ self.root.mT

    def subjects(self, rng, *shape):
        """Draw α, as (*shape, draws, subjects, parameters)."""
        return self.means + rng.standard_normal((*shape, *self.means.shape)) @ self.root.mT


@dataclass(frozen=True)
class Model:
    free: tuple[str, ...]  # in the order of USUAL
    by_condition: tuple[str, ...] = ()
    between: tuple[str, ...] = ()  # the quantities that depend on `predictor`
    predictor: str = "group"  # or "age"
    shared: tuple[str, ...] = ()
    covariance: str = "full"
    hierarchical: bool = True
    window: tuple[float, float] = (0.0, np.inf)
    guess_window: tuple[float, float] | None = None  # It otherwise ends at the longest RT.
    subjects: int = 3
    # The default's own numbers. Other values make the wrong models that a test must be able to tell from it.
    dof: float = 3.0
    guesses: float = 0.001

    def keys(self):
        """Give the model, and the other keys, as a study states them."""
        model = {name: FIXED[name] for name in ("B", "A", "t0") if name != "B" or "b" not in self.free}
        for name in self.free:
            if not name.startswith("v"):
                model[name] = "~ 0 + condition" if name in self.by_condition else "~ 1"
        model |= {
            "fixed": {name: FIXED[name] for name in ("v[correct]", "v[error]") if name not in self.free},
            "between": dict.fromkeys(self.between, f"~ {self.predictor}"),
        }
        pooling = {"covariance": self.covariance, "shared": self.shared}
        data = {"responses": RESPONSES, "levels": {"condition": CONDITIONS}, "covariates": ["age"]}
        data |= {"rt_unit": "s"} | ({"rt_range": self.window} if np.isfinite(self.window[1]) else {})
        keys = {"data": data} | ({"contaminant_window": self.guess_window} if self.guess_window else {})
        return model | (pooling if self.hierarchical else {"hierarchical": False}), keys

    def people(self):
        number = np.arange(self.subjects)
        groups = np.where(number % 2, "patient", "control")
        return pd.DataFrame(
            {"subject": [f"s{j}" for j in number], "group": groups, "age": 20.0 + 9 * number**2}
        )

    def priors(self, median_rt):
        """List the distributions of the terms, then of their slopes, and then of each term's log(1/a)."""
        time, within, between = float(f"{median_rt:.2g}") / USUAL_RT, [], []
        for name in self.free:
            usual, contrasts = USUAL[name], [len(CONDITIONS) - 1] * (name in self.by_condition)
            effects = [stats.multivariate_t(np.zeros(k), usual.effect**2, self.dof) for k in [1, *contrasts]]
            mean = round(np.log(usual.value * time**usual.is_time), 2)
            within += [stats.multivariate_normal(mean, usual.sd**2), *effects[1:]]
            between += effects * (name in self.between)
        return [*within, *between, *(stats.loggamma(0.5, 2 * np.log(scale)) for _, scale, _ in self._terms())]

    def _terms(self):
        """Give each term's size, the scale of its SD over subjects, and whether it has such an SD."""
        for name in self.free:
            varies = self.hierarchical and name not in self.shared
            yield 1, USUAL[name].scale, varies
            if name in self.by_condition:
                yield len(CONDITIONS) - 1, USUAL[name].effect, varies

    def draw(self, rng, count, median_rt):
        """Draw the group level from its prior."""
        return self.given(rng, np.column_stack(_draws(self.priors(median_rt), rng, count)))

    def given(self, rng, numbers):
        """Draw Σ given these values of what `priors` lists, and lay the group level out by condition."""
        people, levels = self.people(), self._levels()
        # The rows of these contrasts are 1 apart, so a difference of two levels has a contrast's scale.
        basis = linalg.block_diag(*(np.c_[np.ones(k), linalg.helmert(k).T / np.sqrt(2)] for k in levels))
        # The two groups are 1 apart too, and so are two ages that differ by two SDs.
        score = stats.zscore(people.age) / 2 if self.predictor == "age" else (people.group == "patient") - 0.5
        sloped = np.eye(len(basis))[np.repeat([name in self.between for name in self.free], levels)]
        means, slopes, auxiliary = np.hsplit(numbers, [len(basis), len(basis) + len(sloped)])
        means = means[:, None] + (slopes @ sloped)[:, None] * np.c_[score]
        return Group(means @ basis.T, basis @ self._root(rng, np.exp(auxiliary.clip(max=50))))

    def _levels(self):
        return [len(CONDITIONS) if name in self.by_condition else 1 for name in self.free]

    def _root(self, rng, inverse_a):
        """Draw a root of Σ, whose inverse is a sum of ν + D − 1 squares in a block of size D."""
        count, (sizes, _, varies) = len(inverse_a), map(np.array, zip(*self._terms(), strict=True))
        term = np.repeat(np.arange(len(sizes)), sizes)
        block = np.where(varies[term], term * (self.covariance == "diagonal"), -1)
        root = np.zeros((count, len(term), len(term)))
        for own in (np.flatnonzero(block == number) for number in np.unique(block[block >= 0])):
            vectors = rng.standard_normal((count, NU + len(own) - 1, len(own)))
            unit = np.linalg.inv(np.linalg.cholesky(vectors.mT @ vectors)).mT
            root[:, own[:, None], own] = np.sqrt(2 * NU * inverse_a[:, term[own], None]) * unit
        return root

    def race(self, alpha):
        """Give b, A, the two drifts and t0, each as (..., conditions), from α as (..., parameters)."""
        ends = np.cumsum(self._levels())
        x = FIXED | dict(zip(self.free, np.split(np.exp(alpha.clip(-30, 30)), ends[:-1], -1), strict=True))
        values = x.get("b", x["B"] + x["A"]), x["A"], x["v[correct]"], x["v[error]"], x["t0"]
        return [np.broadcast_to(own, (*alpha.shape[:-1], len(CONDITIONS))) for own in values]

    def is_valid(self, alpha):
        b, A, *_ = self.race(alpha)
        return (b >= A).all(axis=-1)

    @np.errstate(all="ignore")
    def log_likelihood(self, frame, alpha):
        """Give each subject's, from α as (..., subjects, parameters)."""
        low, high = self.window
        first, last = self.guess_window or (low, frame.rt.max())
        race, found = self.race(alpha), []

        def both(time, b, A, correct, error, t0):
            return [accumulator(time - t0, b, A, v, 1.0, False) for v in (correct, error)]

        def unfinished(time):
            if np.isinf(time):
                return ndtr(-race[2]) * ndtr(-race[3])
            return np.prod([survivor for _, survivor in both(time, *race)], axis=0) if time else 1.0

        kept = (1 - self.guesses) * np.maximum(unfinished(low) - unfinished(high), 0) + self.guesses
        for j, (_, own) in enumerate(frame.groupby("subject")):
            condition = own.condition.map(CONDITIONS.index).to_numpy()
            (f, S), (g, T) = both(own.rt.to_numpy(), *(x[..., j, condition] for x in race))
            density = np.where(own.response == own.stimulus, f * T, g * S)
            mixed = (1 - self.guesses) * density + self.guesses / (last - first) / len(RESPONSES)
            found.append(np.log(mixed / kept[..., j, condition]).sum(axis=-1))
        return np.where(self.is_valid(alpha), np.stack(found, axis=-1), -np.inf)

    def trials(self, rng, alpha, count):
        """Simulate so many RTs for each subject, and whether each is correct. Unseen trials run again."""
        subject, turn = np.divmod(np.arange(self.subjects * count), count)
        race = np.array([x[subject, turn % len(CONDITIONS)] for x in self.race(alpha)])
        rt, winner, due, tries = np.empty(len(turn)), np.empty(len(turn), int), np.arange(len(turn)), 1
        while len(due):
            again = np.repeat(due, tries)
            b, A, correct, error, t0 = race[:, again, None]
            time, first = run_races(rng, (len(again), 2), b, A, np.c_[correct, error], t0, 1.0)
            guessed = rng.random(len(again)) < (self.guesses if self.guess_window else 0)
            time[guessed] = rng.uniform(*self.guess_window or (0, 0), guessed.sum())
            first[guessed] = rng.integers(2, size=guessed.sum())
            seen = (self.window[0] < time) & (time < self.window[1])
            rt[again[seen]], winner[again[seen]] = time[seen], first[seen]
            due, tries = np.setdiff1d(due, again[seen]), min(4 * tries, 1000)
        return rt, winner == 0

    def table(self, rt, is_correct):
        subject, turn = np.divmod(np.arange(len(rt)), len(rt) // self.subjects)
        stimulus, labels = turn // len(CONDITIONS) % 2, np.array(RESPONSES)
        return (self.people().iloc[subject].reset_index(drop=True)).assign(
            condition=np.array(CONDITIONS)[turn % len(CONDITIONS)],
            stimulus=labels[stimulus],
            response=labels[np.where(is_correct, stimulus, 1 - stimulus)],
            rt=rt,
        )


def _draws(priors, rng, count):
    return [own.rvs(size=count, random_state=rng).reshape(count, -1) for own in priors]


def _flattened(logs):
    """Give weights at a power low enough that a tenth of the draws count."""
    weights = np.exp(logs - logs.max())
    while weights.sum() ** 2 < 0.1 * len(weights) * (weights @ weights):
        weights **= 0.9
    return weights


def log_evidence(model, frame, rng, batches):
    """Average the likelihood over the prior, given b ≥ A. Returns the log of that, and its standard error."""
    median = frame.rt.median()
    if model.hierarchical:
        return _log_evidence(model, frame, median, slice(None), 32, rng, batches)
    each = [_log_evidence(model, frame, median, [j], 1, rng, 4 * batches) for j in range(model.subjects)]
    return sum(value for value, _ in each), np.linalg.norm([se for _, se in each])


def _log_evidence(model, frame, median, subjects, inner, rng, batches, count=2000):
    """Subjects are independent given the group, so each has an average of its own, over `inner` draws.

    What `priors` lists is drawn by importance sampling, from a wide t that the first batches place.
    """
    priors, found = model.priors(median), []
    parts = _draws(priors, rng, count)
    ends, draws = np.cumsum([part.shape[1] for part in parts])[:-1], np.hstack(parts)
    weights, least = np.ones(count), np.diag(0.03 * stats.iqr(draws, axis=0) ** 2)
    for batch in range(-_PLACING, batches):
        if batch <= 0:
            shape = np.cov(draws.T, aweights=weights, ddof=0) + least
            proposal = stats.multivariate_t(np.average(draws, axis=0, weights=weights), shape, df=4)
        draws = proposal.rvs(count, rng)
        each = model.log_likelihood(frame, model.given(rng, draws).subjects(rng, inner))
        logs = logsumexp(each, axis=0, b=1 / inner)[:, subjects].sum(axis=1) - proposal.logpdf(draws)
        for own, x in zip(priors, np.hsplit(draws, ends), strict=True):
            logs += own.logpdf(x).ravel()
        found.append(logs)
        weights = _flattened(logs)
    logs = np.concatenate(found[_PLACING:])
    value = logsumexp(logs, b=1 / len(logs))
    variance = np.exp(logs - value).var() / len(logs)
    if "b" in model.free:
        valid = model.is_valid(model.draw(rng, 200_000, median).subjects(rng))[:, subjects].all(axis=1)
        value, variance = value - np.log(valid.mean()), variance + 1 / valid.sum() - 1 / len(valid)
    return value, np.sqrt(variance)
