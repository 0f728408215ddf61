"""Every model feature of the manual on subsets of real data: does any fit crash, and how many are reliable?

A case is a feature, a data set and a seed. The seed picks the subjects, their trials and, where the feature
suits several, the family. It seeds the fit too.
"""

import argparse
import itertools
import multiprocessing
import os
import secrets
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from time import process_time as cpu
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import hlba_hpc
from benchmarks.common import ONE_THREAD, forstmann_path
from tests.families.manual import weibull_race

Keys = dict[str, Any]
FAMILIES = ("lba", "rdm", "lnr", "ddm")
RACES, LBA, DDM = FAMILIES[:3], ("lba",), ("ddm",)
BASE_MODELS: dict[str, Keys] = {
    "lba": {"B": "~ 0 + cond"},
    "rdm": {"B": "~ 0 + cond"},
    "lnr": {"m": "~ 0 + cond:match"},
    "ddm": {"a": "~ 0 + cond"},
}
SLOW_EVERY = 3  # A slow feature takes part in one round of this many.


@dataclass(frozen=True)
class DataSet:
    """A real study, and which of its columns play the parts that the features ask for."""

    file: str
    cond: str  # the main within-subject factor
    second: str = "half"  # another, by default the half of the session
    x: str = "trial"  # a covariate of trials, by default their number
    group: str = "parity"  # a factor of subjects, by default whether their place in the file is odd
    keep: dict[str, list[str]] = field(default_factory=dict)


DATA_SETS = {
    "forstmann": DataSet("forstmann.csv", "condition"),
    "lexical": DataSet("lexical.csv", "condition", second="stimulus"),
    "reward": DataSet("reward.csv", "conflict", second="dbs", x="theta"),
    "strength": DataSet("strength.csv", "difficulty", x="strength", keep={"difficulty": ["D2", "D3", "D5"]}),
    "automation": DataSet("automation.csv", "aid", second="session"),
    "memory": DataSet("memory.csv.gz", "emphasis", second="stimulus"),
    "stopping": DataSet(
        "stopping.csv.gz", "stimulus", group="group", keep={"signal": ["go"], "group": ["control", "schz"]}
    ),
    "conflict": DataSet("conflict.csv.gz", "task", second="congruency"),
    "simon": DataSet("battery_simon.csv.gz", "condition", group="age"),
    "stroop": DataSet("battery_colorstroop.csv.gz", "condition", group="age"),
}
# The other data sets say only whether a response was correct.
WITH_RESPONSES = ("forstmann", "lexical", "reward", "strength", "automation", "memory", "stopping")
WITH_TWO_STIMULI = tuple(name for name in WITH_RESPONSES if name != "reward")


@cache
def whole_table(folder: Path, name: str) -> pd.DataFrame:
    """A data set's answered trials, with the same column names as every other's."""
    source = DATA_SETS[name]
    raw = pd.read_csv(folder / source.file).dropna(subset="rt")
    for column, levels in source.keep.items():
        raw = raw[raw[column].isin(levels)]
    trial, place = raw.groupby("subject").cumcount() + 1, pd.factorize(raw.subject)[0] + 1
    is_late = trial > trial.groupby(raw.subject).transform("median")
    raw = raw.assign(trial=trial, place=place, half=np.where(is_late, "late", "early"))
    raw["parity"] = np.where(place % 2, "odd", "even")
    own = raw.filter(["subject", "rt", "stimulus", "response", "correct", "trial", "place"])
    factors = {part: raw[getattr(source, part)].astype(str) for part in ("cond", "second", "group")}
    return own.assign(**factors, x=raw[source.x])


def subset(table: pd.DataFrame, feature: "Feature", rng: np.random.Generator) -> pd.DataFrame:
    """Random subjects, from both groups in turn, and random trials of each in their own order."""
    people = table.drop_duplicates("subject").sample(frac=1, random_state=rng)
    turns = people.groupby("group").cumcount().to_numpy().argsort(kind="stable")
    subjects, trials = (int(rng.integers(*ends, endpoint=True)) for ends in feature.size)
    parts = []
    for subject in people.subject.iloc[turns[:subjects]]:
        own = table[table.subject == subject]
        rows = np.arange(len(own)) if feature.consecutive else rng.permutation(len(own))
        parts.append(own.iloc[np.sort(rows[:trials])])
    return pd.concat(parts, ignore_index=True)


# Each of these functions gives a table, and the keywords of `fit` that describe it.
Prepared = tuple[pd.DataFrame, Keys]


def quantile(frame: pd.DataFrame, share: float) -> float:
    return round(float(frame.rt.quantile(share)), 3)


def middle(frame: pd.DataFrame) -> list[float]:
    return [quantile(frame, 0.01), quantile(frame, 0.95)]


def without_answers_from(frame: pd.DataFrame, limit: float) -> pd.DataFrame:
    """The table that a program would have written if it had stopped waiting then."""
    outcomes = frame.filter(["rt", "response", "correct"])
    return frame.assign(**{name: outcomes[name].where(frame.rt < limit) for name in outcomes})


def with_deadline(frame: pd.DataFrame) -> Prepared:
    limit = quantile(frame, 0.93)
    return without_answers_from(frame, limit), {"deadline": limit}


def with_dropped_timeouts(frame: pd.DataFrame) -> Prepared:
    return with_deadline(frame)[0], {"missing": "exclude"}


def with_range(frame: pd.DataFrame) -> Prepared:
    return frame, {"rt_range": middle(frame)}


def with_window(frame: pd.DataFrame) -> Prepared:
    return frame, {"rt_window": middle(frame)}


def with_own_windows(frame: pd.DataFrame) -> Prepared:
    limit = frame.groupby("subject").rt.transform("quantile", 0.95)
    return frame.assign(limit=limit), {"rt_window": [quantile(frame, 0.01), "limit"]}


def with_order(frame: pd.DataFrame) -> Prepared:
    """The condition with the lowest median RT is called fast, and the others slow."""
    fastest = frame.groupby("cond").rt.median().idxmin()
    return frame.assign(cond=np.where(frame.cond == fastest, "fast", "slow")), {}


def as_go_nogo(frame: pd.DataFrame) -> Prepared:
    """The rarer response loses its times, and so do all responses after a deadline."""
    limit, withheld = quantile(frame, 0.99), frame.response.value_counts().idxmin()
    goes = (frame.response != withheld) & (frame.rt < limit)
    hidden = frame.assign(rt=frame.rt.where(goes), response=frame.response.where(goes, withheld))
    return hidden, {"withheld": withheld, "deadline": limit}


def as_trimmed_go_nogo(frame: pd.DataFrame) -> Prepared:
    hidden, keys = as_go_nogo(frame)
    return hidden, keys | {"rt_range": middle(hidden)}


def as_simple_rt(frame: pd.DataFrame) -> Prepared:
    """Every response counts as a press of one key."""
    return frame.drop(columns="stimulus").assign(response="press"), {"responses": ["press"]}


def with_two_key_pairs(frame: pd.DataFrame) -> Prepared:
    """Even trials are answered on a second pair of keys, so two of four responses are on offer."""
    pair = pd.Series(np.where(frame.trial % 2, "a", "b"))
    offers = {each: [f"{name}_{each}" for name in sorted(set(frame.response))] for each in "ab"}
    renamed = {name: frame[name] + "_" + pair for name in ("stimulus", "response")}
    keys = {"responses": offers["a"] + offers["b"], "available": {"column": "pair", "levels": offers}}
    return frame.assign(pair=pair, **renamed), keys


def with_values(frame: pd.DataFrame) -> Prepared:
    """The correct option is worth its condition's rank in accuracy, and the other is worth nothing."""
    ease = frame.cond.map((frame.response == frame.stimulus).groupby(frame.cond).mean().rank(method="first"))
    columns = {name: f"value_{name}" for name in sorted(set(frame.response))}
    values = {column: ease * (frame.stimulus == name) for name, column in columns.items()}
    keys = {"responses": list(columns), "by_response": {"value": columns}, "covariates": ["value"]}
    return frame.assign(**values), keys


def with_ties(frame: pd.DataFrame) -> Prepared:
    """Each accumulator has a level of its own where it is correct, and they share one where they aren't."""
    one, other = sorted(set(frame.response))
    levels = {"first": {one: [one]}, "second": {other: [other]}, "wrong": {one: [other], other: [one]}}
    return frame, {"responses": [one, other], "ties": {"role": {"column": "stimulus", "levels": levels}}}


@dataclass(frozen=True)
class Feature:
    """Keys to lay over a family's base model, and what they need."""

    model: Keys = field(default_factory=dict)
    families: tuple[str, ...] = FAMILIES
    keys: Keys = field(default_factory=dict)  # of `fit`
    prepare: Callable[[pd.DataFrame], Prepared] = lambda frame: (frame, {})
    data_sets: tuple[str, ...] = tuple(DATA_SETS)
    size: tuple[tuple[int, int], tuple[int, int]] = ((6, 12), (100, 250))  # subjects, and trials of each
    has_base: bool = True
    consecutive: bool = False  # A subject's first trials are taken, in place of a random choice.
    slow: bool = False


def curve(kind: str, **options: str) -> Keys:
    return {"formula": "~ 1", "curve": kind, **options}


SMALL = ((6, 8), (80, 120))
THRESHOLDS = ("lba", "rdm")
GUESSES = {"contaminant": "~ 1"}
DIAGONAL = {"covariance": "diagonal"}
FEATURES = {
    **{family: Feature(families=(family,)) for family in FAMILIES},
    "default_model": Feature(has_base=False),
    "b": Feature({"b": "~ 0 + cond"}, LBA, has_base=False),
    "cell_means": Feature({"B": "~ 1", "v": "~ 0 + cond:match"}, THRESHOLDS),
    "treatment_coding": Feature({"B": "~ cond", "t0": "~ cond"}, THRESHOLDS),
    "effect_coding": Feature({"B": {"formula": "~ cond", "coding": "effect"}}, THRESHOLDS),
    "two_factors": Feature({"B": "~ cond + second"}, THRESHOLDS),
    "interaction": Feature({"B": "~ cond * second"}, THRESHOLDS),
    "bias": Feature({"B": "~ 0 + accumulator"}, THRESHOLDS, data_sets=WITH_RESPONSES),
    "covariate": Feature(
        {"B": "~ 1", "v": "~ 0 + match + match:x"}, THRESHOLDS, {"covariates": ["x"]}, size=SMALL
    ),
    "ddm_covariate": Feature({"v": "~ x"}, DDM, {"covariates": ["x"]}, size=SMALL),
    "identity_link": Feature({"v": {"formula": "~ 0 + match", "link": "identity"}}, LBA),
    "increasing": Feature(
        {"B": {"formula": "~ 0 + cond", "increasing": ["fast", "slow"]}}, THRESHOLDS, prepare=with_order
    ),
    "fixed_quantity": Feature({"A": 0}, LBA),
    "fixed_parameter": Feature({"sv": "~ 0 + match", "fixed": {"sv[error]": 1}}, LBA),
    "fixed_scale": Feature({"s": 0.1}, ("rdm",)),
    "rdm_start": Feature({"A": "~ 1"}, ("rdm",), size=SMALL),
    "truncated": Feature({"truncated": True}, LBA),
    "contaminant_none": Feature({"contaminant": 0}),
    "contaminant_fixed": Feature({"contaminant": 0.02}),
    "contaminant_free": Feature(GUESSES),
    "paper_contaminant": Feature(GUESSES, keys={"preset": "paper"}),
    "paper_b": Feature({"b": "~ 0 + cond"}, LBA, {"preset": "paper"}, has_base=False),
    "deadline": Feature(prepare=with_deadline),
    "dropped_timeouts": Feature(prepare=with_dropped_timeouts),
    "rt_range": Feature(prepare=with_range),
    "rt_window": Feature(prepare=with_window),
    "rt_window_column": Feature(prepare=with_own_windows),
    "rt_outliers": Feature(keys={"rt_outliers": {"sd": 2.5, "per": ["cond"]}}),
    "between_factor": Feature({"between": "~ group"}),
    "between_covariate": Feature({"between": {"t0": "~ group + place"}}, keys={"covariates": ["place"]}),
    "between_parameter": Feature(
        {"between": {"v[correct]": {"formula": "~ group", "coding": "effect"}}}, THRESHOLDS
    ),
    "covariance_diagonal": Feature(DIAGONAL),
    "covariance_blocks": Feature({"covariance": "blocks"}),
    "covariance_list": Feature({"covariance": [["B", "t0"], ["v"]]}, THRESHOLDS),
    "shared": Feature({"shared": ["A"]}, LBA),
    "shared_contaminant": Feature(GUESSES | {"shared": ["contaminant"]}),
    "no_hierarchy": Feature({"hierarchical": False}, size=((2, 6), (150, 250))),
    "stated_priors": Feature(
        {
            "B": "~ cond",
            "priors": {"t0": {"mean": -1.6, "sd": 0.5}, "effects": {"sd": 0.3, "scale": 0.2}, "scale": 0.5},
        },
        THRESHOLDS,
    ),
    "exponential_curve": Feature({"B": curve("exponential")}, THRESHOLDS, size=SMALL, consecutive=True),
    "power_curve": Feature(
        {"B": "~ 1", "v": curve("power", formula="~ 0 + match", initial="~ 0 + match", over="trial")},
        THRESHOLDS,
        {"covariates": ["trial"]},
        size=SMALL,
    ),
    "previous_trial": Feature(
        {"B": "~ 0 + last"},
        THRESHOLDS,
        {"previous": {"last": {"of": "accuracy", "per": []}}},
        data_sets=tuple(name for name in DATA_SETS if not DATA_SETS[name].keep),
        consecutive=True,
    ),
    "go_nogo": Feature(prepare=as_go_nogo, data_sets=WITH_RESPONSES, has_base=False, size=SMALL),
    "go_nogo_range": Feature(
        prepare=as_trimmed_go_nogo, data_sets=WITH_RESPONSES, has_base=False, size=SMALL
    ),
    "simple_rt": Feature(families=RACES, prepare=as_simple_rt, data_sets=WITH_RESPONSES, has_base=False),
    "available": Feature(families=RACES, prepare=with_two_key_pairs, data_sets=WITH_RESPONSES),
    "by_response": Feature(
        {"B": "~ 1", "v": "~ value"}, THRESHOLDS, prepare=with_values, data_sets=WITH_RESPONSES
    ),
    "advantage": Feature(
        {"B": "~ 1", "v": {"formula": "~ value.difference + value.sum", "link": "identity"}},
        LBA,
        prepare=with_values,
        data_sets=WITH_RESPONSES,
    ),
    "ties": Feature(
        {"B": "~ 1", "v": "~ 0 + role"}, THRESHOLDS, prepare=with_ties, data_sets=WITH_TWO_STIMULI
    ),
    "ddm_z": Feature({"z": "~ 1"}, DDM, data_sets=WITH_RESPONSES),
    "ddm_sv": Feature({"sv": "~ 1"}, DDM),
    "ddm_st0": Feature(
        {"st0": "~ 1"}, DDM, {"precision": 0.5}, size=((3, 4), (30, 40)), has_base=False, slow=True
    ),
    "ddm_full": Feature(
        {"sv": "~ 1", "sz": "~ 1", "st0": "~ 1"},
        DDM,
        {"precision": 0.5},
        size=((3, 3), (15, 20)),
        has_base=False,
        slow=True,
    ),
    "own_family": Feature(families=("weibull",), size=((4, 6), (50, 80)), has_base=False),
    "pmwg": Feature(keys={"sampler": "pmwg"}, size=SMALL),
    "demcmc": Feature(DIAGONAL, keys={"sampler": "demcmc"}, size=SMALL),
}


class Case(NamedTuple):
    feature: str
    data: str
    seed: int

    def __str__(self) -> str:
        return f"{self.feature}:{self.data}:{self.seed}"


def parse_case(text: str) -> Case:
    feature, data, seed = text.split(":")
    if feature not in FEATURES or data not in FEATURES[feature].data_sets:
        raise argparse.ArgumentTypeError(f"the panel has no feature {feature!r} on the data set {data!r}")
    return Case(feature, data, int(seed))


def draw_cases(fits: int, seed: int, features: Sequence[str]) -> list[Case]:
    """Rounds through the features in random order, in which each goes through its data sets in turn."""
    rng = np.random.default_rng(seed)
    turns = {name: itertools.cycle(rng.permutation(FEATURES[name].data_sets).tolist()) for name in features}
    names = (
        name
        for number in itertools.count()
        for name in rng.permutation(features).tolist()
        if number % SLOW_EVERY == 0 or not FEATURES[name].slow
    )
    return [Case(name, next(turns[name]), int(rng.integers(10**6))) for name in itertools.islice(names, fits)]


@cache
def own_family() -> type:
    return weibull_race()


def set_up(case: Case, folder: Path) -> tuple[pd.DataFrame, Keys, Keys]:
    """The case's table, its model and the other keywords of `fit`."""
    feature, rng = FEATURES[case.feature], np.random.default_rng(case.seed)
    family = str(rng.choice(feature.families))
    frame, keys = feature.prepare(subset(whole_table(folder, case.data), feature, rng))
    model = {"family": family if family in FAMILIES else own_family()}
    model |= (BASE_MODELS[family] if feature.has_base else {}) | feature.model
    if "correct" in frame:
        keys |= {"correct": "correct"}
    return frame, model, keys | feature.keys


@dataclass(frozen=True)
class Ending:
    case: Case
    what: str  # the family and the size of the table
    cpu_seconds: float
    estimate: float = np.nan
    se: float = np.nan
    reliable: bool = False
    reason: str = ""
    failure: str = ""  # why there is no evidence

    def __str__(self) -> str:
        verdict = "reliable" if self.reliable else f"NOT reliable: {self.reason}"
        found = self.failure or f"{self.estimate:9.2f} ± {self.se:.2f}  {verdict}"
        return f"{self.case!s:38} {self.what:18} {self.cpu_seconds:5.1f} s  {found}"


def failure_of(error: BaseException) -> str:
    """The error, and the last frame of its traceback that isn't a library's."""
    if isinstance(error, hlba_hpc.InputError):
        return f"INPUT ERROR, a bug of this benchmark: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    last = ([frame for frame in frames if "hlba_hpc" in Path(frame.filename).parts] or frames)[-1]
    place = "/".join(Path(last.filename).parts[-2:])
    return f"CRASH {type(error).__name__}: {error} ({place}:{last.lineno} in {last.name})"


def quiet_fit(frame: pd.DataFrame, model: Keys, **keys: Any) -> hlba_hpc.Fit:
    with warnings.catch_warnings(action="ignore"):
        return hlba_hpc.fit(frame, model, cores=1, progress=False, **keys)


def run_case(case: Case, folder: Path, catch: bool = True) -> Ending:
    frame, model, keys = set_up(case, folder)
    family = getattr(model["family"], "name", model["family"])
    what, start = f"{family} {frame.subject.nunique()} × {len(frame) // frame.subject.nunique()}", cpu()
    try:
        found = quiet_fit(frame, model, name=case.feature, seed=case.seed, **keys).log_evidence
    except Exception as error:
        if not catch:
            raise
        return Ending(case, what, cpu() - start, failure=failure_of(error))
    if found is None or not np.isfinite(found.estimate):
        return Ending(case, what, cpu() - start, failure="CRASH: the fit has no finite evidence")
    reason = next(iter(found.reasons), "")
    return Ending(case, what, cpu() - start, found.estimate, found.se, found.reliable, reason)


def as_they_end(work: Callable[[Any], Any], items: Sequence[Any], jobs: int) -> Iterator[Any]:
    """The result for each item, from this process or from a pool of single-threaded ones."""
    if jobs == 1:
        yield from map(work, items)
        return
    os.environ.update(ONE_THREAD)
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(work, item) for item in items]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def tally(endings: Sequence[Ending]) -> str:
    reliable, failed = sum(e.reliable for e in endings), [e.failure for e in endings if e.failure]
    crashes = sum(failure.startswith("CRASH") for failure in failed)
    return (
        f"{len(endings):3} fits, {crashes} crashed, {len(failed) - crashes} refused, {reliable:3} reliable "
        f"({reliable / len(endings):.1%}), {sum(e.cpu_seconds for e in endings):.0f} CPU s"
    )


def print_summary(endings: Sequence[Ending]) -> None:
    print()
    for name in FEATURES:
        if own := [ending for ending in endings if ending.case.feature == name]:
            print(f"{name:20} {tally(own)}")
    print(f"{'all':20} {tally(endings)}")
    for ending in endings:
        if ending.failure:
            print(ending)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=300)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6), help="by default a fresh one")
    parser.add_argument("--only", nargs="+", choices=FEATURES, default=list(FEATURES), metavar="FEATURE")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--case", type=parse_case, metavar="FEATURE:DATA:SEED", help="with a full traceback")
    options, folder = parser.parse_args(), forstmann_path().parent
    if options.case:
        endings = [run_case(options.case, folder, catch=False)]
        print(endings[0])
    else:
        print(f"The panel's seed is {options.seed}.", flush=True)
        cases, endings = draw_cases(options.fits, options.seed, options.only), []
        for ending in as_they_end(partial(run_case, folder=folder), cases, options.jobs):
            print(ending, flush=True)
            endings.append(ending)
        print_summary(endings)
    sys.exit(int(any(ending.failure for ending in endings)))


if __name__ == "__main__":
    main()
