"""Drafts a commented study file from the user's own data. What it can't settle, it asks as a TO DO."""

from pathlib import Path

from hlba_hpc.inputs.design.model_arrays import Trials
from hlba_hpc.inputs.drafting import excluded_rows
from hlba_hpc.inputs.drafting.choice_keys import ask_about_unscored, ask_for_response, state_choices
from hlba_hpc.inputs.drafting.column_values import likely_ids
from hlba_hpc.inputs.drafting.conditions import Conditions, guess_conditions
from hlba_hpc.inputs.drafting.data_section import Draft, as_comment
from hlba_hpc.inputs.drafting.dry_run import dry_run, read_and_mend
from hlba_hpc.inputs.drafting.lost_rows import ask_about_lost_rows
from hlba_hpc.inputs.drafting.models import model_lines
from hlba_hpc.inputs.drafting.outcome_columns import guess_outcomes
from hlba_hpc.inputs.drafting.subjects import guess_subject, guess_subject_table, tool_if_borne_out
from hlba_hpc.inputs.drafting.tasks import without_other_tasks
from hlba_hpc.inputs.drafting.timeouts import guess_timeouts
from hlba_hpc.inputs.drafting.times import ask_about_rivals, guess_times
from hlba_hpc.inputs.drafting.trial_files import TrialFiles, find_trial_files
from hlba_hpc.wording import counted, listing


def draft_study(data_path: Path, folder: Path) -> str:
    """Draft a study file for `folder`, as YAML. `data_path` is a table, an archive, a folder or a glob."""
    data = Draft()
    found = find_trial_files(data, data_path, folder)
    trials, conditions = _guess_keys(data, found)
    header = [name for name in found.table.sources[0].header if name]
    origin = f"It is read by the conventions of {data.tool.name}." if data.tool.name else ""
    size = f"The table has {counted(len(found.table), 'row')}, and the columns {listing(header, 60)}."
    lines = as_comment("A draft. Check each guess, then see what is understood with `hlba check study.yaml`.")
    lines += [*as_comment(size), *as_comment(origin), *data.lines()]
    if "timeouts" in data.keys and "deadline" not in data.keys:
        lines.append("  # deadline: 2  # in seconds; state it, and the time-outs are fitted, not left out")
    if "rt_range" not in data.keys:
        lines.append("  # rt_range: [0.15, 5]  # in seconds; only if you trim, or the file was trimmed")
    lines += ["", *model_lines(conditions, trials), "", "seed: 1"]
    lines.append("replicates: 4  # independent fits of each model; their agreement checks the evidence")
    return "\n".join(lines) + "\n"


def _guess_keys(data: Draft, found: TrialFiles) -> tuple[Trials | None, Conditions]:
    """Fill in the `data` section step by step. Each step narrows the rows that the next one judges by."""
    tool = data.tool = found.tool
    rows = excluded_rows.without_tool_screens(data, found.table, tool)
    times = guess_times(data, found.table, tool, rows)
    table = guess_subject(data, found, times.timed if times and times.timed.any() else rows)
    if times is None or not times.timed.any():
        ask_for_response(data, table, rows)
        return None, Conditions()
    tool = data.tool = tool_if_borne_out(tool, table, data.keys["subject"], found.lacks_names)
    rows = excluded_rows.without_practice(data, table, tool, rows, times.timed_anywhere)
    rows = of_task = without_other_tasks(data, table, tool, rows, times)
    ask_about_rivals(data, table, times, rows)
    answered = excluded_rows.answered_rows(table, tool, rows, times)
    outcomes = guess_outcomes(table, tool, times, answered, data.keys["subject"])
    rows = excluded_rows.without_screens(data, table, tool, rows, times, outcomes)
    answered = guess_timeouts(data, table, tool, rows, times, outcomes)
    state_choices(data, table, answered, times, outcomes)
    table = guess_subject_table(data, table, found, rows)
    if "response" not in data.keys or (result := dry_run(data, table)) is None:
        return None, Conditions(has_match=bool(outcomes.stimulus or outcomes.score or not outcomes.response))
    reading, shown = result
    if shown and shown.is_measurement:
        data.set("covariates", [shown.name], "guessed: the choices follow this number")
    if shown:
        reading = read_and_mend(data, table, (shown.name,))
    if not (reading.trials.stimulus >= 0).any():
        ask_about_unscored(data, reading, shown)
    excluded_rows.ask_about_flags(data, reading)
    if not data.has_unread_trials:
        ask_about_lost_rows(data, reading.selection, of_task, times, outcomes)
    possible_ids = likely_ids(table) if data.is_open("subject") else ()
    return reading.trials, guess_conditions(reading, shown, tool, but=possible_ids)
