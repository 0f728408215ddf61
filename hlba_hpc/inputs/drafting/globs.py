"""A glob that finds some files of a folder and not the others."""

import glob
import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from hlba_hpc.inputs.tables.archives import bare, name_matches


def pattern_for(
    wanted: Sequence[Path], names: Sequence[Path], part: str, anchored: bool
) -> tuple[str, list[Path]]:
    """The widest glob that suits, so that later subjects match too, and the other `names` that it finds.

    `part` is a text that each wanted name must have. Unless `anchored`, a glob may match a path's end.
    """
    folder, files = _folders(wanted), [path.name for path in wanted]
    ending = glob.escape(files[0][len(bare(wanted[0]).stem) :])
    globs = [f"*{glob.escape(part)}*{ending}"] if part else [f"*{ending}"]
    globs.append(
        _around_the_difference(files) if not part else globs[0].removesuffix(ending) + _end(files, part)
    )
    if len(set(files)) == 1:
        globs = [glob.escape(files[0])]
    root, others = Path("/" if anchored else ""), set(names) - set(wanted)
    found = []
    for pattern in ("/".join([*folder, name]) for name in globs):
        if all(name_matches(root / name, str(root / pattern)) for name in wanted):
            found.append((pattern, sorted(n for n in others if name_matches(root / n, str(root / pattern)))))
    return min(found, key=lambda pair: len(pair[1]), default=("**/*", sorted(others)))


def _folders(paths: Sequence[Path]) -> list[str]:
    levels = [_around_the_difference(names) for names in zip(*(p.parent.parts for p in paths), strict=False)]
    if len({len(path.parts) for path in paths}) == 1:
        return levels
    shared = next((at for at, level in enumerate(levels) if "*" in level), len(levels))
    return [*levels[: shared + 1], "**"]


def _around_the_difference(names: Sequence[str]) -> str:
    if len(set(names)) == 1:
        return glob.escape(names[0])
    start = re.sub(r"(?<=[\W_])[^\W_]*$|\d+$", "", _shared_start(names))
    return f"{glob.escape(start)}*{_end(names, start)}"


def _shared_start(texts: Sequence[str]) -> str:
    return "".join(same[0] for same in takewhile(lambda each: len(set(each)) == 1, zip(*texts, strict=False)))


def _end(names: Sequence[str], after: str) -> str:
    """What all the names end with, from a separator on."""
    shared = _shared_start([name[name.index(after) + len(after) :][::-1] for name in names])[::-1]
    return glob.escape(re.sub(r"^\d*[^\W_]*(?=[\W_])|^\d+", "", shared))
