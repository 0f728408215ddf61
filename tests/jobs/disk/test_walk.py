"""After a seeded walk of edits, runs, reports, deletions and damage, the report equals a fresh run's."""

import contextlib
import os
import random
import shutil
import signal
import subprocess

import pytest

from hlba_hpc.jobs.plan import HLBA
from tests.commands import wait_until
from tests.jobs.disk.desk import EFFECT, NULL, zero

GRID = {"B": ["~ 1", "~ 0 + condition"], "A": [0.5], "t0": [0.1]}


class Walk:
    """Each step is a method. The files in `theirs` are the user's, and must outlive every step."""

    def __init__(self, desk, seed):
        self.desk, self.rng, self.theirs, self.moves = desk, random.Random(seed), {}, 0

    def take(self, step):
        print(step.__name__)
        step(self)
        for name, content in self.theirs.items():
            assert (self.desk.out / name).read_bytes() == content

    def pick(self, *patterns):
        found = {path for pattern in patterns for path in self.desk.out.glob(pattern)}
        paths = sorted(found - {self.desk.out / name for name in self.theirs})
        picked = self.rng.sample(
            [path for path in paths if path.is_file()], bool(any(map(os.path.isfile, paths)))
        )
        print(" ", *picked)
        return picked

    def rename_a_model(self):
        models = self.desk.keys["models"]
        old = self.rng.choice(list(models))
        new = self.rng.choice([name for name in ("effect", "none", "other", "Odd.1") if name not in models])
        self.desk.edit(
            models={new if name == old else name: m for name, m in models.items()}, hypotheses=None
        )

    def add_or_remove_a_model(self):
        first, *others = self.desk.keys["models"].items()
        self.desk.edit(
            models=dict([first] if others else [first, ("added", NULL | {"A": 0.4})]), hypotheses=None
        )

    def respell_a_formula(self):
        name = next(iter(self.desk.keys["models"]))
        formula = self.rng.choice(["~ 0 + condition", "~ condition - 1", "~ -1 + condition"])
        self.desk.edit(models=self.desk.keys["models"] | {name: EFFECT | {"B": formula}})

    def ask_a_hypothesis(self):
        test = f"B[speed] {self.rng.choice('<>')} B[accuracy]"
        self.desk.edit(hypotheses={"h": {"model": next(iter(self.desk.keys["models"])), "test": test}})

    def change_the_replicates(self):
        self.desk.edit(replicates=3 - self.desk.keys["replicates"])

    def change_the_seed_or_preset(self):
        self.desk.edit(**self.rng.choice([{"seed": 1}, {"seed": 2}, {"preset": "paper"}, {"preset": None}]))

    def add_or_remove_a_grid(self):
        self.desk.edit(grid=None if "grid" in self.desk.keys else GRID)

    def drop_a_trial(self):
        table = self.desk.folder / "trials.csv"
        table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))

    def delete_a_file(self):
        for path in self.pick(self.rng.choice(["fits/*/*", "tables/*", "figures/*", "*", "logs/**/*"])):
            path.unlink()

    def delete_a_folder(self):
        name = self.rng.choice(["tables", "figures", "logs", ".snakemake", "fits/effect"])
        shutil.rmtree(self.desk.out / name, ignore_errors=True)
        self.theirs = {own: text for own, text in self.theirs.items() if not own.startswith(f"{name}/")}

    def damage_a_fit(self):
        for path in self.pick("fits/*/*.h5", "fits/*/*.checkpoint/*"):
            content = path.read_bytes()
            place = self.rng.choice([0, self.rng.randrange(len(content) + 1)])
            if self.rng.random() < 0.5:
                zero(path, place)
            else:
                path.write_bytes(self.rng.choice([content[:place], self.rng.randbytes(len(content))]))

    def copy_a_fit_over_another(self):
        for source, target in zip(self.pick("fits/*/*.h5"), self.pick("fits/*/*.h5"), strict=True):
            target.write_bytes(source.read_bytes())

    def damage_the_report(self):
        for path in self.pick(self.rng.choice(["*.html", "*.json", "tables/*", "figures/*"])):
            if path.stat().st_size > 2000:
                zero(path)
            else:
                path.write_bytes(b"")

    def damage_a_record(self):
        for path in self.pick(self.rng.choice([".hlba-r*", ".snakemake/hlba/*", ".snakemake/metadata/*"])):
            zero(path, length=20)

    def add_a_file(self):
        name = self.rng.choice(["notes.txt", "tables/mine.csv", "figures/mine.svg", "logs/mine.log"])
        (self.desk.out / name).parent.mkdir(exist_ok=True)
        self.theirs[name] = self.rng.randbytes(20)
        (self.desk.out / name).write_bytes(self.theirs[name])

    def shuffle_the_times(self):
        for path in sorted(self.desk.folder.rglob("*")):
            os.utime(path, (0, path.stat().st_mtime + self.rng.uniform(-1e5, 1e5)))

    def move_the_folder(self):
        self.moves += 1
        self.desk.folder = self.desk.folder.rename(self.desk.folder.with_name(f"moved {self.moves}"))

    def report(self):
        options = self.rng.choice([[], ["--study", "study.yaml"]])
        done = subprocess.run(
            [*HLBA, "report", "results", *options], cwd=self.desk.folder, capture_output=True
        )
        assert done.returncode in (0, 1, 2)
        assert b"Traceback" not in done.stderr

    def kill_a_run(self):
        command, quiet = [*HLBA, "run", "study.yaml", "--cores", "1"], subprocess.DEVNULL
        before, pause = set(self.desk.out.glob("fits/*/*.checkpoint")), self.rng.uniform(0, 2)
        with subprocess.Popen(command, cwd=self.desk.folder, stdout=quiet, start_new_session=True) as run:
            wait_until(
                lambda: set(self.desk.out.glob("fits/*/*.checkpoint")) - before or run.poll() is not None
            )
            with contextlib.suppress(subprocess.TimeoutExpired):
                run.wait(pause)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)

    def run(self):
        self.printed = self.desk.run().stdout

    def run_snakemake(self):
        """Snakemake prints no verdict if it has nothing to do."""
        printed, again = self.desk.snakemake("--rerun-incomplete", "--nolock").stdout, self.desk.run()
        assert "up to date" in again.stderr
        assert printed in ("", again.stdout)
        self.printed = again.stdout

    def assert_as_fresh(self, scratch):
        for name in self.theirs:
            (self.desk.out / name).unlink()
        self.theirs = {}
        self.desk.assert_as_fresh(self.printed, scratch)


COMMANDS = [Walk.report, Walk.report, Walk.kill_a_run, Walk.run, Walk.run_snakemake]
COSTLY = [Walk.change_the_replicates, Walk.add_or_remove_a_grid, Walk.add_or_remove_a_model]
EDITS = [Walk.rename_a_model, Walk.respell_a_formula, Walk.ask_a_hypothesis]
NEW_FITS = [Walk.change_the_seed_or_preset, Walk.drop_a_trial]
MISHAPS = [
    *(Walk.delete_a_file, Walk.delete_a_folder, Walk.damage_a_fit, Walk.copy_a_fit_over_another),
    *(Walk.damage_the_report, Walk.damage_a_record, Walk.add_a_file, Walk.shuffle_the_times),
    Walk.move_the_folder,
]


def test_a_short_walk(desk, tmp_path):
    walk = Walk(desk, 1)
    for step in [Walk.add_or_remove_a_model, *walk.rng.sample(EDITS + MISHAPS, 12), Walk.run]:
        walk.take(step)
    walk.assert_as_fresh(tmp_path / "fresh")


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_a_long_walk(desk, tmp_path, seed):
    walk = Walk(desk, seed)
    for leg in range(3):
        for step in walk.rng.choices(2 * (EDITS + MISHAPS) + COSTLY + NEW_FITS + COMMANDS, k=3 + 3 * leg):
            walk.take(step)
        walk.take(walk.rng.choice([Walk.run, Walk.run_snakemake]))
        walk.assert_as_fresh(tmp_path / f"fresh{leg}")
        assert "up to date" in walk.desk.run().stderr
