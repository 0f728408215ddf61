"""A study and its results folder, with all that a user or a disk may do to them."""

import copy
import io
import os
import re
import shutil
import sys

import pandas as pd
import yaml

from hlba_hpc.jobs import bundle
from hlba_hpc.jobs.planning import plan_study
from tests.commands import TINY, few_subjects, hlba, run

FIXED = {"A": 0.5, "t0": 0.1}
EFFECT, NULL = {"B": "~ 0 + condition"} | FIXED, {"B": "~ 1"} | FIXED
SNAKEMAKE = (sys.executable, "-m", "snakemake", "--snakefile", bundle.SNAKEFILE, "--cores", 1)


def zero(path, start=None, length=8192):
    """Zero some bytes, in the middle by default, and keep the file's size and time."""
    content, before = bytearray(path.read_bytes()), path.stat()
    start = len(content) // 2 if start is None else start
    content[start : start + length] = bytes(len(content[start : start + length]))
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def files_in(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def report_in(out):
    """Return every file of a report, but for its date and how long the fits took."""
    paths = [out / "report.html", out / "summary.json", *out.glob("tables/*"), *out.glob("figures/*")]
    files = {path.relative_to(out).as_posix(): path.read_bytes() for path in paths}
    runs = pd.read_csv(io.BytesIO(files["tables/runs.csv"]))
    files["tables/runs.csv"] = runs.filter(regex="^(?!seconds)").to_csv()
    times = r"\d{4}-\d\d-\d\d|>[\d.,]+ s</td>|Time by phase.*?</details>"
    files["report.html"] = re.sub(times, "", files["report.html"].decode(), flags=re.DOTALL).splitlines()
    return files


class Desk:
    def __init__(self, folder, models):
        self.folder, self.keys = folder, copy.deepcopy(TINY | {"models": models})
        folder.mkdir(exist_ok=True)
        few_subjects(folder)
        self.edit()

    study = property(lambda self: self.folder / "study.yaml")
    out = property(lambda self: self.folder / "results")

    def edit(self, **keys):
        self.keys = {key: value for key, value in (self.keys | keys).items() if value is not None}
        self.study.write_text(yaml.safe_dump(self.keys, sort_keys=False))

    def copied_to(self, folder):
        """Copy all as `cp -r` does, which keeps no times."""
        other = copy.deepcopy(self)
        other.folder = shutil.copytree(self.folder, folder, copy_function=shutil.copy)
        return other

    def fit(self, model, replicate=1):
        return self.out / f"fits/{model}/smc-{replicate}.h5"

    def plan(self):
        return plan_study(self.study, self.out, 1, None)

    def run(self, **options):
        return hlba("run", "study.yaml", "--cores", 1, cwd=self.folder, **options)

    def snakemake(self, *arguments, **options):
        return run([*SNAKEMAKE, "--configfile", "study.yaml", *arguments], cwd=self.folder, **options)

    def assert_as_fresh(self, printed, scratch):
        """Hold the report, and what was printed, to those of the same study in an empty folder."""
        fresh = copy.deepcopy(self)
        fresh.folder = scratch
        scratch.mkdir()
        for name in ("study.yaml", "trials.csv"):
            shutil.copy(self.folder / name, scratch)
        assert fresh.run().stdout.replace(str(fresh.out), str(self.out)) == printed
        ours, theirs = report_in(self.out), report_in(fresh.out)
        assert sorted(ours) == sorted(theirs)
        for name in ours:
            assert ours[name] == theirs[name], name
