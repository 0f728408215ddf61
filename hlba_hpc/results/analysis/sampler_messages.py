"""The faults and warnings that the samplers stored, with each thing said once."""

import re
from collections.abc import Iterable, Iterator

from hlba_hpc.inputs.design.model_arrays import Design
from hlba_hpc.results.storage.result import Result

# Format 1 has no faults, but these of its warnings meant them. Their remedies have changed since.
_OLD_PILOT = "The pilot run did not settle"
_OLD_CHAIN = re.compile(r"Chain \d+ (failed|is stuck) ")
_OLD_MIXING = re.compile(r"The chains have not converged|There are only \S+ effective draws")
_UNSETTLED = (
    "The pilot run did not settle, so the posterior may have several modes or a long ridge. Fit again, and "
    "if it still doesn't, simplify the model or narrow its priors."
)


def is_format_1(result: Result) -> bool:
    """Say whether a fit was stored before fits had faults, a precision or the reverse check."""
    return result.precision is None


def faults_of(result: Result) -> Iterator[str]:
    """Yield a replicate's faults, among them the warnings of format 1 that meant one."""
    yield from result.outcome.faults
    for text in result.outcome.warnings if is_format_1(result) else ():
        if text.startswith(_OLD_PILOT):
            yield _UNSETTLED
        elif _OLD_CHAIN.match(text):
            yield text.replace("Use more `candidates`, or SMC.", "Fit again with the `smc` sampler.")


def warnings_of(result: Result) -> Iterator[str]:
    """Yield a replicate's warnings, except those that are faults or that the pooled checks repeat."""
    for text in result.outcome.warnings:
        superseded = text.startswith(_OLD_PILOT) or _OLD_CHAIN.match(text) or _OLD_MIXING.match(text)
        if not (is_format_1(result) and superseded):
            yield text


def deduplicated(texts: Iterable[str], design: Design, said: Iterable[str] = ()) -> tuple[str, ...]:
    """Keep the first of any texts that differ only in numbers or names, unless it is like one `said`."""
    names = sorted({*design.trials.subjects, *design.group.names}, key=len, reverse=True)
    value = rf"(?<!\w)(?:{'|'.join(map(re.escape, names))})(?![\w\[]|[.,]\d)|-?\b\d+(?:[.,]\d+)*\b"
    values = re.compile(rf"'?(?:{value})'?(?:(?:,| and|, and) '?(?:{value})'?)*")
    known = {values.sub("#", text) for text in said}
    alike: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        alike.setdefault(values.sub("#", text), []).append(text)
    return tuple(
        first + f" ({len(others)} more like this.)" * bool(others)
        for shape, (first, *others) in alike.items()
        if shape not in known
    )
