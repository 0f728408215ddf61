"""The rival models that a draft starts with."""

import re
from collections.abc import Iterator

from hlba_hpc.errors import InputError
from hlba_hpc.families.lba.drafts import DRIFT, NOTES, THRESHOLD
from hlba_hpc.inputs.design.model_arrays import Trials
from hlba_hpc.inputs.drafting.conditions import Conditions
from hlba_hpc.inputs.drafting.data_section import as_comment, with_comment
from hlba_hpc.inputs.study.study import Study, spec_from_keys
from hlba_hpc.inputs.yaml_line import as_yaml

Model = dict[str, str]


def model_lines(found: Conditions, trials: Trials | None) -> Iterator[str]:
    """Yield the lines of a draft's `models`. A rival that the trials would refuse is left out."""
    drift = "match" if found.has_match else "accumulator"
    start = "~ 0 + accumulator + " if found.shown and found.shown.is_measurement else "~ 0 + "
    if found.shown:
        drift = f"{_backticked(found.shown.name)}:accumulator"
    base = {} if found.has_match else {DRIFT: start + drift}
    models = {"constant": (base, "no condition changes anything")}
    for factor in found.within:
        suffix = "_" + re.sub(r"[^a-z0-9]+", "_", factor.lower())[:40].strip("_")
        suffix += "2" * (f"threshold{suffix}" in models)
        formula = f"~ 0 + {_backticked(factor)}"
        rivals = {
            f"threshold{suffix}": (base | {THRESHOLD: formula}, f"{factor} changes caution"),
            f"drift{suffix}": (
                base | {DRIFT: f"{start}{_backticked(factor)}:{drift}"},
                f"{factor} changes the evidence",
            ),
        }
        if len(models) <= 1 + len(rivals):
            models |= {name: rival for name, rival in rivals.items() if _is_accepted(rival[0], trials)}
    if len(models) == 1 and _is_accepted(bias := base | {THRESHOLD: "~ 0 + accumulator"}, trials):
        models["bias"] = (bias, "one response needs less evidence")
    for note in NOTES:
        yield from as_comment(note)
    if found.shown:
        yield from as_comment(
            f"The choices follow {found.shown.name}, so the drifts depend on it. If it says which "
            "response was correct, name it as `data.stimulus`, give it the responses' labels with "
            f"`data.recode`, and write `match` for `{drift}`."
        )
    yield "models:"
    for name, (keys, why) in models.items():
        yield with_comment(f"  {name}: {as_yaml(keys)}", why)
    for factor in found.between[:1]:
        keys = base | {"between": f"~ {_backticked(factor)}"}
        yield with_comment(f"  # groups: {as_yaml(keys)}", f"{factor} differs between subjects")


def _is_accepted(model: Model, trials: Trials | None) -> bool:
    """Tell whether a study of these trials would accept the model."""
    if trials is None:
        return False
    try:
        spec, source = spec_from_keys({"model": model}, {"data": {"covariates": list(trials.covariates)}})
        Study(spec, trials, source)
    except InputError:
        return False
    return True


def _backticked(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z][\w.]*", name) else f"`{name}`"
