"""Simulated studies whose truth is known: how often do the defaults lead to the right conclusion?

Each study is fitted by a null model, and by a model with an effect of the condition on one quantity.
"""

import argparse
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import process_time as cpu
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import hlba_hpc
from benchmarks import plain_simulators
from benchmarks.panel import Keys, as_they_end, failure_of, quiet_fit
from benchmarks.plain_simulators import Values

# The range of each group median, and the SD between subjects on the sampling scale.
TYPICAL = {
    "lba": {
        "B": (0.6, 1.2, 0.2),
        "A": (0.4, 0.8, 0.2),
        "v[correct]": (2.4, 3.4, 0.15),
        "v[error]": (0.8, 1.4, 0.2),
        "t0": (0.18, 0.32, 0.15),
    },
    "rdm": {
        "B": (1.0, 1.6, 0.2),
        "v[correct]": (2.6, 3.8, 0.15),
        "v[error]": (0.7, 1.3, 0.2),
        "t0": (0.18, 0.32, 0.15),
    },
    "lnr": {
        "m[correct]": (-1.3, -0.8, 0.2),
        "m[error]": (-0.4, 0.0, 0.2),
        "s": (0.4, 0.7, 0.15),
        "t0": (0.18, 0.32, 0.15),
    },
    "ddm": {"a": (1.0, 1.8, 0.2), "v": (1.3, 2.8, 0.4), "t0": (0.25, 0.4, 0.15)},
}
LOW_DRIFTS = {"v[correct]": (1.1, 1.5, 0.15), "v[error]": (0.4, 0.7, 0.2)}
# What an effect changes. The log-normal race has no threshold, so there it stretches both finishing times.
TARGETS = {
    "lba": {"threshold": ("B",), "drift": ("v[correct]",), "t0": ("t0",)},
    "rdm": {"threshold": ("B",), "drift": ("v[correct]",), "t0": ("t0",)},
    "lnr": {"threshold": ("m[correct]", "m[error]"), "drift": ("m[correct]",), "t0": ("t0",)},
    "ddm": {"threshold": ("a",), "drift": ("v",), "t0": ("t0",)},
}
KINDS = ("null", "effect") * 4 + ("threefold", "effect")
FLAWS = ("none", "none", "fast guesses", "uniform guesses", "rt_range", "rt_outliers", "dropped time-outs")
SUBJECTS = (6, 6, 6, 8, 8, 8, 10, 10, 12, 12, 16, 20, 28, 40)
CONDITIONS = ("c1", "c2", "c3")
OUTLIER_SDS = 2.5
MARGIN = np.log(3)


@dataclass(frozen=True)
class Plan:
    family: str
    kind: str
    target: str
    ratio: float  # of the last condition's value to the first's
    flaw: str
    spelling: str
    subjects: int
    conditions: int
    trials: int  # of a subject in a condition

    @property
    def changed(self) -> tuple[str, ...]:
        return TARGETS[self.family][self.target]

    @property
    def quantity(self) -> str:
        return self.changed[0].split("[")[0]

    @property
    def has_match(self) -> bool:
        return self.quantity != self.changed[0]

    def is_logged(self, name: str) -> bool:
        return not (name.startswith("m[") or (self.family, name) == ("ddm", "v"))

    def models(self) -> dict[str, Keys]:
        null = {"family": self.family} | ({"B": "~ 1"} if self.family == "lba" else {})
        formulas = {
            "cells": "~ 0 + cond:match" if self.has_match else "~ 0 + cond",
            "effects": "~ cond * match" if self.has_match else "~ cond",
        }
        return {"null": null, "effect": null | {self.quantity: formulas[self.spelling]}}


def draw_plan(number: int, rng: np.random.Generator) -> Plan:
    """The family and the kind of effect go by turns, and the rest is random."""
    family, kind = list(TYPICAL)[number % 4], KINDS[number // 4 % len(KINDS)]
    spelling = str(rng.choice(["cells", "effects"]))
    if kind == "threefold":
        # Only a large, clean study can pin a ratio down to a tenth.
        target = ("drift", "threshold")[number // (4 * len(KINDS)) % 2]
        return Plan(family, kind, target, 3.0, "none", spelling, int(rng.integers(30, 41)), 2, 150)
    size = np.exp(rng.uniform(np.log(0.04), np.log(0.5)))
    ratio = 1.0 if kind == "null" else float((1 + size) ** rng.choice([-1, 1]))
    flaw = str(rng.choice(FLAWS + ("low drifts",) * 3 * (family == "lba")))
    sizes = int(rng.choice(SUBJECTS)), int(rng.choice([2, 2, 3])), 2 * int(rng.integers(30, 76))
    return Plan(family, kind, str(rng.choice(list(TARGETS[family]))), ratio, flaw, spelling, *sizes)


def draw_values(plan: Plan, rng: np.random.Generator) -> tuple[dict[str, Values], dict[str, Values]]:
    """Each parameter's group median by condition, and its value by subject and condition."""
    ranges = TYPICAL[plan.family] | (LOW_DRIFTS if plan.flaw == "low drifts" else {})
    is_threefold, medians, own = plan.kind == "threefold", {}, {}
    for name, (low, high, sd) in ranges.items():
        centre = centres(plan, name, rng.uniform(low, high))
        level = rng.normal(0, sd / 2 if is_threefold else sd, (plan.subjects, 1))
        strength = rng.normal(1, 0.05 if is_threefold else 0.4, (plan.subjects, plan.conditions))
        values = centre[0] + level + strength * (centre - centre[0])
        medians[name], own[name] = (np.exp(x) if plan.is_logged(name) else x for x in (centre, values))
    return medians, own


def centres(plan: Plan, name: str, typical: float) -> Values:
    """The group means on the sampling scale. The conditions are evenly spread about the typical value."""
    log_ratios = np.linspace(-0.5, 0.5, plan.conditions) * np.log(plan.ratio) * (name in plan.changed)
    if plan.is_logged(name):
        return np.log(typical) + log_ratios
    return typical + log_ratios if plan.family == "lnr" else typical * np.exp(log_ratios)


def simulate(plan: Plan, own: dict[str, Values], rng: np.random.Generator) -> pd.DataFrame:
    """A table of trials, without the races that never ended."""
    subject, cond, turn = np.indices((plan.subjects, plan.conditions, plan.trials)).reshape(3, -1)
    columns: dict[str, list[Values]] = {}
    for name, values in own.items():
        columns.setdefault(name.split("[")[0], []).append(values[subject, cond])
    quantities = {name: np.column_stack(values) for name, values in columns.items()}
    rt, correct = getattr(plain_simulators, plan.family)(rng, **quantities)
    if plan.flaw.endswith("guesses"):
        guessed = rng.random(len(rt)) < rng.uniform(0.002, 0.01)
        window = (0.08, 0.25) if plan.flaw == "fast guesses" else (0.05, 2.0)
        rt = np.where(guessed, rng.uniform(*window, len(rt)), rt)
        correct = np.where(guessed, rng.random(len(rt)) < 0.5, correct)
    sides = np.array(["left", "right"])
    frame = pd.DataFrame({"subject": subject + 1, "cond": np.array(CONDITIONS)[cond], "rt": rt.round(4)})
    frame = frame.assign(stimulus=sides[turn % 2], response=sides[(turn + ~correct) % 2])
    return frame[np.isfinite(rt)].reset_index(drop=True)


def trimmed(plan: Plan, frame: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, Keys, Any]:
    """The table as the lab has it, the keywords that trim it, and which of its trials are then kept."""
    limit = round(float(frame.rt.quantile(rng.uniform(0.9, 0.98))), 2)
    if plan.flaw == "rt_range":
        return frame, {"rt_range": [0.2, limit]}, frame.rt.between(0.2, limit)
    if plan.flaw == "rt_outliers":
        cells = frame.groupby(["subject", "cond"]).rt
        kept = (frame.rt - cells.transform("mean")).abs() <= OUTLIER_SDS * cells.transform("std")
        return frame, {"rt_outliers": {"sd": OUTLIER_SDS, "per": ["cond"]}}, kept
    if plan.flaw == "dropped time-outs":
        kept = frame.rt < limit
        blanked = frame.assign(rt=frame.rt.where(kept), response=frame.response.where(kept))
        return blanked, {"missing": "exclude"}, kept
    return frame, {}, frame.rt.notna()


def paired_p(frame: pd.DataFrame) -> float:
    """Of a t-test on the subjects' mean RTs in the first and the last condition."""
    means = frame.pivot_table("rt", "subject", "cond").dropna()
    return float(stats.ttest_rel(means.iloc[:, 0], means.iloc[:, -1]).pvalue)


def coverage(fit: hlba_hpc.Fit, medians: dict[str, Values]) -> Keys:
    """How many generating group medians the fit has, and which lie outside their 95% intervals."""
    truth = {}
    for name, values in medians.items():
        truth[name] = values[0]
        for cond, value in zip(CONDITIONS, values, strict=False):
            truth[name.replace("[", f"[{cond}:") if "[" in name else f"{name}[{cond}]"] = value
    rows = fit.summary("natural").query("statistic == 'group median' and quantity != 'contaminant'")
    inside = pd.Series([truth[name] for name in rows.parameter], rows.index).between(rows.lower, rows.upper)
    return {"values": len(rows), "covered": int(inside.sum()), "missed": " ".join(rows.parameter[~inside])}


def ratio_draws(plan: Plan, fit: hlba_hpc.Fit) -> pd.Series:
    """The second condition's group median over the first's; for `m`, that of the finishing times."""
    draws, name = fit.draws(), plan.quantity
    if plan.spelling == "cells":
        match = ":correct" if plan.has_match else ""
        first, second = (draws[f"mu[{name}[{cond}{match}]]"] for cond in CONDITIONS[:2])
    else:
        first = draws[f"mu[{name}]"]
        second = first + draws[f"mu[{name}[c2-c1]]"]
    return second / first if (plan.family, name) == ("ddm", "v") else np.exp(second - first)


def findings(plan: Plan, fits: dict[str, hlba_hpc.Fit], medians: dict[str, Values]) -> Keys:
    null, effect = (fits[name].log_evidence for name in ("null", "effect"))
    found = {"log_bf": effect.estimate - null.estimate, "se": np.hypot(null.se, effect.se)}
    found |= {"reliable": int(null.reliable) + int(effect.reliable)}
    found |= coverage(fits["null" if plan.kind == "null" else "effect"], medians)
    if plan.kind == "threefold":
        draws = ratio_draws(plan, fits["effect"])
        found |= {"estimate": draws.median(), "estimate_sd": draws.std()}
    return found


def run_study(number: int, seed: int, preset: str | None) -> Keys:
    """One row of the results."""
    rng, start = np.random.default_rng([seed, number]), cpu()
    plan = draw_plan(number, rng)
    medians, own = draw_values(plan, rng)
    frame, keys, kept = trimmed(plan, simulate(plan, own, rng), rng)
    keys |= {"seed": int(rng.integers(10**6)), "precision": 0.5} | ({"preset": preset} if preset else {})
    row = {"study": number, **vars(plan), "p": paired_p(frame[kept]), "failure": ""}
    try:
        fits = {name: quiet_fit(frame, model, name=name, **keys) for name, model in plan.models().items()}
        row |= findings(plan, fits, medians)
    except Exception as error:
        row["failure"] = failure_of(error)
    return row | {"cpu_seconds": cpu() - start}


def line(row: Keys) -> str:
    design = (
        "{study:3} {family} {subjects:2} × {conditions} × {trials:3} {flaw:17} {kind:9} {target:9} "
        "× {ratio:.2f} {spelling:7} {cpu_seconds:4.1f} s  p = {p:.0e}  "
    ).format(**row)
    if row["failure"]:
        return design + row["failure"]
    found = "log BF {log_bf:7.1f}, covers {covered}/{values}, {reliable}/2 reliable".format(**row)
    return design + found + (f", ratio {row['estimate']:.2f}" if "estimate" in row else "")


def share(count: int, total: int) -> str:
    return f"{count} of {total}" + (f" ({count / total:.1%})" if total else "")


def print_threefold(rows: pd.DataFrame) -> None:
    errors = (rows.estimate / rows.ratio - 1).abs()
    print(f"Threefold effects are off by {errors.mean():.1%} on average, and {errors.max():.1%} at worst:")
    for row in rows.itertuples():
        print(f"  {row.study:3} {row.family} {row.target:9} {row.estimate:.2f} ± {row.estimate_sd:.2f}")


def print_summary(rows: pd.DataFrame) -> None:
    null, clear = rows[rows.kind == "null"], rows[(rows.kind != "null") & (rows.p < 0.001)]
    print("With no effect, the effect wins by a BF of 3 in", share((null.log_bf > MARGIN).sum(), len(null)))
    wrong = share((clear.log_bf < -MARGIN).sum(), len(clear))
    print("With a real effect and p < 0.001, the null wins by a BF of 3 in", wrong)
    print("Group values in their 95% intervals:", covered(rows))
    for column in ("family", "flaw"):
        for name, own in rows.groupby(column):
            print(f"  {name:17} {covered(own)}")
    if (rows.kind == "threefold").any():
        print_threefold(rows[rows.kind == "threefold"])
    print("Reliable fits:", share(int(rows.reliable.sum()), 2 * len(rows)))


def covered(rows: pd.DataFrame) -> str:
    return share(int(rows.covered.sum()), int(rows["values"].sum()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=120)
    parser.add_argument("--only", type=int, nargs="+", metavar="NUMBER", help="run just these studies")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--preset", choices=["paper"])
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write a row for each study")
    options, found = parser.parse_args(), []
    work = partial(run_study, seed=options.seed, preset=options.preset)
    for row in as_they_end(work, options.only or range(options.studies), options.jobs):
        print(line(row), flush=True)
        found.append(row)
    rows = pd.DataFrame(found).sort_values("study")
    if options.csv:
        rows.to_csv(options.csv, index=False)
    failed = rows.failure != ""
    print(f"\n{len(rows)} studies took {rows.cpu_seconds.sum():.0f} CPU s, and {failed.sum()} failed.")
    if not failed.all():
        print_summary(rows[~failed])
    sys.exit(int(failed.any()))


if __name__ == "__main__":
    main()
