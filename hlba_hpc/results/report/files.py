"""The files of a report: the names that they may have, and whether any is in the way of another's."""

import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path

from hlba_hpc.results.storage.ownership import Outputs, head_of

PAGE = "report.html"

# Which of these a study's report has is known only after its fits.
_TABLES = (
    "group natural contrasts effects covariances natural_covariances correlations subjects "
    "subject_parameters subject_contrasts subject_evidence comparison criteria evidence runs inclusion "
    "averaged hypotheses prior_widths sensitivity fit_curves influential_trials influential_subjects "
    "fit_by_condition fit_by_subject"
)
_FIGURES = "bayes-factors inclusion grid subject-misfit prior-widths-*"
_MODEL_FIGURES = (
    "fit subject-fit cdf conditional-accuracy delta overlay parameters prior contrasts correlations "
    "subjects sampler evidence"
)

_EARLIER_LIST = ".report-files"  # Release 0.1.0 listed its tables and figures here, with no checksums.
_LISTED = re.compile(r"\b(?:tables/\w+\.csv|figures/[\w-]+\.(?:svg|pdf))\b")
_PAGE_LIST = re.compile(r"<!-- Written with this page: (.*) -->")
_PAGE_DATE = re.compile(r'<p class="note">.* · hlba-hpc \d')
_SUMMARY_START = re.compile(rb'\{\s+"format_version": \d+,\s+"(models|verdict)": ')


def figure_stem(name: str) -> str:
    """Return the safe name of a figure's files."""
    return "-".join(re.findall(r"[A-Za-z0-9_]+", name))[:100].lower()


def patterns_of(tables: Iterable[str], figures: Iterable[str], *beside: str) -> list[str]:
    """Return globs for the files of a page with these tables and figures."""
    drawn = (f"figures/{figure}.{kind}" for figure in figures for kind in ("svg", "pdf"))
    return [PAGE, *beside, *(f"tables/{table}.csv" for table in tables), *drawn]


def study_patterns(models: Iterable[str]) -> list[str]:
    """Return globs for every file that the report of these models may have."""
    stems = [figure_stem(f"{kind}-{model}") for model in models for kind in _MODEL_FIGURES.split()]
    figures = [*_FIGURES.split(), *stems, *(f"{stem}-*" for stem in stems)]
    return patterns_of(_TABLES.split(), figures, "summary.json")


def _matches(name: str, start: str, star: str, end: str) -> bool:
    """Match a glob of at most one star. A grid has too many for each to be compiled."""
    return name.startswith(start) and name.endswith(end) if star else name == start


class ReportFiles:
    """The report in a folder. A new one takes the place of the whole of the last."""

    def __init__(self, folder: Path) -> None:
        self.outputs = Outputs(folder, "report", self._recognises)
        self._folder = folder

    def check(self, patterns: list[str]) -> list[str]:
        """Refuse if a file of the user's matches these globs, and return ours that will be moved aside."""
        found = (path for part in ("tables", "figures") for path in self._folder.glob(f"{part}/*"))
        last = self._last_names()
        others = {path.relative_to(self._folder).as_posix() for path in found} - set(last)
        globs = [pattern.partition("*") for pattern in patterns] if others else []
        matching = [name for name in sorted(others) if any(_matches(name, *glob) for glob in globs)]
        fixed = [pattern for pattern in patterns if not pattern.startswith("figures/") and "*" not in pattern]
        # The last name is never a figure's, and shows whether their folder can be made.
        return self.outputs.check([*fixed, *last, *matching, "figures/.svg"])

    def write(self, files: Mapping[str, bytes]) -> None:
        self.outputs.write(files, self._last_names())
        if self._earlier_list:
            (self._folder / _EARLIER_LIST).unlink(missing_ok=True)

    def withdraw(self) -> None:
        """Remove the last report, but for any file that the user has changed."""
        self.outputs.withdraw(self._last_names())

    def _last_names(self) -> list[str]:
        """List the last report's files: by the record, or failing that by the report's own account."""
        summaries = [name for name in ("summary.json", "recovery.json") if self._is_summary(name)]
        return self.outputs.names() or [*self._own_account, *summaries]

    def _recognises(self, path: Path) -> bool:
        name = path.relative_to(self._folder).as_posix()
        return name in self._own_account or self._is_summary(name)

    def _is_summary(self, name: str) -> bool:
        return name.endswith(".json") and bool(_SUMMARY_START.match(head_of(self._folder / name)))

    @cached_property
    def _earlier_list(self) -> list[str]:
        return _LISTED.findall(head_of(self._folder / _EARLIER_LIST, -1).decode(errors="replace"))

    @cached_property
    def _own_account(self) -> list[str]:
        """List the page, if it is ours, and the files that were written with it."""
        page = head_of(self._folder / PAGE, -1).decode(errors="replace")
        listed = _LISTED.findall(" ".join(_PAGE_LIST.findall(page)))
        return [*[PAGE] * bool(_PAGE_DATE.search(page)), *listed, *self._earlier_list]
