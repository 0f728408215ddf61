"""Where the workflow, the profile and the example are: in the wheel, or at the top of a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent

SNAKEFILE = ROOT / "workflow" / "Snakefile"
PROFILE = ROOT / "slurm"
EXAMPLE = ROOT / "examples" / "simulated"
