import shutil
import subprocess
import sys

import pytest

from hlba_hpc.numerics.compiled import source_hash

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
