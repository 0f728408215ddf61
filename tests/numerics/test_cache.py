"""The kernels' cache, on toy kernels in real processes. Each fault has numba's own cache as its control."""

import os
import shutil
import subprocess
import sys

import pytest

from hlba_hpc.numerics.cache import source_hash

FILES = {
    "new/kernel.py": "from hlba_hpc.far import (\n    helper,\n)\n",
    "far/helper.py": "from hlba_hpc.far.table import VALUES\nimport hlba_hpc.new.kernel\n",
    "far/table.py": "VALUES = 1\n",
    "far/unrelated.py": "",
}


@pytest.mark.parametrize("edited", FILES)
def test_a_kernel_is_stale_after_an_edit_to_anything_that_it_imports(tmp_path, edited):
    for name, text in FILES.items():
        (tmp_path / "hlba_hpc" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "hlba_hpc" / name).write_text(text)
    copy = shutil.copytree(tmp_path, tmp_path.with_name(tmp_path.name + "-copy"))
    (copy / "hlba_hpc" / edited).write_text(FILES[edited] + "# edited\n")
    before, after = (source_hash(root / "hlba_hpc/new/kernel.py", root) for root in (tmp_path, copy))
    assert (before == after) == (edited == "far/unrelated.py")


def test_cached_code_is_loaded_and_can_still_be_linked_into_a_new_kernel(tmp_path):
    (tmp_path / "own.py").write_text(
        "from hlba_hpc.numerics.compiled import cached_subroutine, kernel\n"
        "@cached_subroutine\ndef twice(x): return 2 * x\n"
        "@kernel\ndef first(x): return twice(x) + 1\n"
        "@kernel\ndef second(x): return twice(x) + 2\n"
    )

    def printed(words):
        command = [sys.executable, "-c", f"from own import *; print({words})"]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout.split()

    assert printed("first(3), len(first.stats.cache_hits)") == ["7", "0"]
    hits = "len(first.stats.cache_hits), len(twice.stats.cache_hits)"
    assert printed(f"first(4), second(4), {hits}") == ["9", "10", "1", "1"]
    assert printed("second(5)") == ["12"]


DECORATORS = {
    "ours": "from hlba_hpc.numerics.compiled import kernel",
    "numba's": "import numba; kernel = numba.njit(cache=True)",
}
# No file may grow beyond 4 kB. That is room for numba's index, but not for any code.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
each_cache = pytest.mark.parametrize("cache", DECORATORS)


def write_toy(folder, cache, added):
    (folder / "toy.py").write_text(f"{DECORATORS[cache]}\n@kernel\ndef toy(x): return x + {added}\n")


def start(folder, before="", **environment):
    """Start a process that prints toy(1), and then 1 if it loaded the kernel or 0 if it compiled it."""
    program = f"{before}\nfrom toy import toy\nprint(toy(1), len(toy.stats.cache_hits))"
    return subprocess.Popen(
        [sys.executable, "-B", "-c", program],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def run(folder, before="", **environment):
    return start(folder, before, **environment).communicate(timeout=300)[0]


def stored(folder):
    return {file for file in (folder / "cache").rglob("*") if file.is_file()}


@each_cache
def test_a_failed_write_after_an_upgrade_does_not_bring_back_the_old_kernel(tmp_path, cache):
    write_toy(tmp_path, cache, 10)
    assert run(tmp_path) == "11 0\n"
    write_toy(tmp_path, cache, 200)
    failed = run(tmp_path, FULL_DISK)
    assert "File too large" in failed
    if cache == "ours":
        assert "NUMBA_CACHE_DIR" in failed
        assert failed.endswith("201 0\n")
        assert not stored(tmp_path)
    assert run(tmp_path) == ("201 0\n" if cache == "ours" else "11 1\n")


# Before it puts a file with such a suffix in place, the process says so and waits for a line.
PAUSE_BEFORE_RENAMING = """
import sys
def pause(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith({suffixes!r}):
        print("paused", flush=True)
        input()
sys.addaudithook(pause)
"""


@each_cache
def test_two_kinds_of_cpu_that_compile_at_once_each_keep_their_own_code(tmp_path, cache):
    (tmp_path / "toy.py").write_text(
        f"{DECORATORS[cache]}\nimport os\nMACHINE = int(os.environ['MACHINE'])\n"
        "@kernel\ndef toy(x): return x + MACHINE  # The result tells which machine compiled it.\n"
    )
    old, new = {"MACHINE": "10", "NUMBA_CPU_NAME": "generic"}, {"MACHINE": "20"}
    # Both find the cache empty. Then the old CPU writes numba's index last, and the new one the code last.
    first = start(tmp_path, PAUSE_BEFORE_RENAMING.format(suffixes=(".nbi", ".nbc")), **old)
    assert first.stdout.readline() == "paused\n"
    second = start(tmp_path, PAUSE_BEFORE_RENAMING.format(suffixes=".nbc"), **new)
    assert second.stdout.readline() == "paused\n"
    assert first.communicate("\n\n", timeout=300)[0].endswith("11 0\n")
    assert second.communicate("\n", timeout=300)[0] == "21 0\n"
    assert run(tmp_path, **old) == ("11 1\n" if cache == "ours" else "21 1\n")
    if cache == "ours":
        assert run(tmp_path, **new) == "21 1\n"


@pytest.mark.parametrize(
    ("cache", "damage"),
    [("ours", "emptied"), ("ours", "cut off"), ("ours", "zeroed"), ("numba's", "emptied")],
)
def test_a_damaged_file_is_compiled_again(tmp_path, cache, damage):
    write_toy(tmp_path, cache, 10)
    assert run(tmp_path) == "11 0\n"
    (file,) = (file for file in stored(tmp_path) if file.suffix == ".nbc")
    whole = file.read_bytes()
    file.write_bytes(
        {"emptied": b"", "cut off": whole[:-9], "zeroed": whole[:512] + bytes(512) + whole[1024:]}[damage]
    )
    if cache == "ours":
        assert [run(tmp_path), run(tmp_path)] == ["11 0\n", "11 1\n"]
    else:
        assert "EOFError" in run(tmp_path)


def test_the_files_of_older_sources_and_other_numbas_are_deleted(tmp_path):
    write_toy(tmp_path, "numba's", 10)
    run(tmp_path)
    write_toy(tmp_path, "ours", 10)
    seen = stored(tmp_path)
    for before in ("", "import numba; numba.__version__ += '.post1'"):
        assert run(tmp_path, before) == "11 0\n"
        (file,) = stored(tmp_path)
        assert file not in seen
        seen.add(file)
