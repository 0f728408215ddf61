"""`hlba doctor`: whether fits can run here, and how to fix what stops them."""

from pathlib import Path

from hlba_hpc.errors import InputError
from hlba_hpc.jobs.doctor import checks
from hlba_hpc.jobs.site import find_profile


def main(profile: str | None, ranks: int) -> int:
    problems = 0
    for name, check in checks(Path.cwd(), ranks, find_profile(profile, Path.cwd())):
        try:
            print(f"ok       {name}: {check()}", flush=True)
        except InputError as problem:
            print(f"PROBLEM  {name}: {problem}", flush=True)
            problems += 1
    return 1 if problems else 0
