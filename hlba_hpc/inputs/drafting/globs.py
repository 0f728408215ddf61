"""A glob that finds some files of a folder and not the others."""

import glob
import re
from collections.abc import Sequence
from os.path import commonprefix
from pathlib import Path

from hlba_hpc.inputs.tables.archives import name_matches, unpacked_name


def glob_for(
    wanted: Sequence[Path], names: Sequence[Path], part: str, anchored: bool
) -> tuple[str, list[Path]]:
    """Return the widest glob that suits, so that later subjects match too, and the other `names` it finds.

    `part` is a text that each wanted name must have. Unless `anchored`, a glob may match a path's end.
    """
    folder, files = _folder_globs(wanted), [path.name for path in wanted]
    ending = glob.escape(files[0][len(unpacked_name(wanted[0]).stem) :])
    globs = [f"*{glob.escape(part)}*{ending}"] if part else [f"*{ending}"]
    globs.append(f"*{glob.escape(part)}*{_shared_ending(files, part)}" if part else _glob_of_names(files))
    if len(set(files)) == 1:
        globs = [glob.escape(files[0])]
    root, others = Path("/" if anchored else ""), set(names) - set(wanted)
    found = []
    for pattern in ("/".join([*folder, name]) for name in globs):
        if all(name_matches(root / name, str(root / pattern)) for name in wanted):
            found.append((pattern, sorted(n for n in others if name_matches(root / n, str(root / pattern)))))
    return min(found, key=lambda pair: len(pair[1]), default=("**/*", sorted(others)))


def _folder_globs(paths: Sequence[Path]) -> list[str]:
    levels = [_glob_of_names(names) for names in zip(*(p.parent.parts for p in paths), strict=False)]
    if len({len(path.parts) for path in paths}) == 1:
        return levels
    shared = next((at for at, level in enumerate(levels) if "*" in level), len(levels))
    return [*levels[: shared + 1], "**"]


def _glob_of_names(names: Sequence[str]) -> str:
    """Make a glob of these names, with a * where they differ."""
    if len(set(names)) == 1:
        return glob.escape(names[0])
    start = re.sub(r"(?<=[\W_])[^\W_]*$|\d+$", "", commonprefix(names))  # noqa: RUF071
    return f"{glob.escape(start)}*{_shared_ending(names, start)}"


def _shared_ending(names: Sequence[str], after: str) -> str:
    """Return what all the names end with after the text `after`, from a separator on."""
    backwards = [name[name.index(after) + len(after) :][::-1] for name in names]
    shared = commonprefix(backwards)[::-1]  # noqa: RUF071
    return glob.escape(re.sub(r"^\d*[^\W_]*(?=[\W_])|^\d+", "", shared))
