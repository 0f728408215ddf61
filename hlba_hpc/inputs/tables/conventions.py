"""What the field's programs write: their columns' names, their codes, and their rows that are no trials.

This is data. To teach the draft another program, add a `Tool`. Every pattern is a regular expression that
must match a whole text, whatever its case. Headings are matched in the form that `header_key` gives them.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cache

from hlba_hpc.inputs.cell_text import header_key

_PERSON = (
    "subjects?|participants?|subje?c?t?|sbjt?|sub|ss|ppt|ppn?|vpn?|proband|sujet|observer|person|user|worker"
)
_NUMBER = "id|idx|nr|no|num|number|code|name|private_?id|public_?id"
_COUNT = "n|nr|no|nb|num|number|id|idx|index|count|counter"
_TIME = r"rts?|(response|reaction|resp)_?times?|latency"
_UNIT = r"(_?[(\[]?(in_)?(ms|msec|s|secs?|seconds|milliseconds)[)\]]?)?"
_RESPONSE = (
    "response|resp|choice|answer|keys?|key_?press(ed)?|button(_?(press|push)(ed)?)?|pressed_?(key|button)"
)
_CORRECT = "correct|acc|accuracy|accurate|corr?|is_?corr(ect)?|correctness"
RIGHT_ANSWER = "(corr?|correct|right|expected)_?(resp(onse)?|ans(wer)?|key|button|side|choice)|cresp|expected"

USUAL_NAMES = {
    "subject": (
        "subject",
        rf"({_PERSON})_?({_NUMBER})?_?\d*",
        rf"prolific_?p?id|sona_?id|p?pid|sid|.*_({_PERSON})_?({_NUMBER})",
    ),
    "doubtful subject": ("id|run_id|s",),  # These as often name an item or a stimulus.
    "rt": (f"({_TIME}){_UNIT}", f".+_({_TIME}){_UNIT}|({_TIME})_.+|(key|resp|response|choice|target|stim)rt"),
    "response": ("response", f"{_RESPONSE}|r", f".+_({_RESPONSE})|({_RESPONSE})_?(key|name|text|side)"),
    "own response": ("response_.+",),  # This is a response only beside its own time, as OpenSesame logs them.
    "stimulus": (
        "stimulus",
        f"{RIGHT_ANSWER}|answer",
        "stim|s|target|.+_cresp",
        "(stimulus|stim|target|corr_?ans|correct_?response)_?.+|.+_(stimulus|stim|target|corr_?ans)",
    ),
    "correct": ("correct", _CORRECT, f"score|success|.+_({_CORRECT})|({_CORRECT})_.+"),
    "error": ("errors?|err|incorrect|is_?error|wrong",),
    "outcome": ("outcome|result|feedback|trial_type|response|response_type",),  # These may hold hit or miss.
    "screen": (
        "task|phase|stage|part|event|event_?type|display|screen|screen_?name|sender|block|block_?(type|name)|"
        r"trial_?(type|id|part|kind|name|tag)|test_?part|exp_?(stage|part)|(procedure|running)(\[.*\])?",
    ),
    "shown": ("trial_?(code|type)|.*(stim|target|item|word|direction|categor|colou?r|cond).*",),
    "block": ("block_?(code|type|name|num)?",),
    "task": ("task(_?name)?|exp_id|paradigm|phase|stage|part|exp_?(stage|part)",),
    "counter": (rf"(n_?)?trials?_?({_COUNT})?|(.*_)?trial_?({_COUNT})|.*_this_?(trial_?)?n|count_.+",),
    "occasion": (
        rf"(.*_)?(block|session|sess?|run|day|visit|wave|phase|time_?point|cycle|list)s?_?({_COUNT}|code|type)?|"
        ".*_this_?(rep_?)?n",
    ),
    "date": (".*(date|time|start|file).*",),
    "group": (
        rf"(.*_)?(group|grp|gruppe|exp|expt|experiment|study|site|lab|sample|cohort|batch|version|sex|gender|"
        rf"age|diagnosis)_?({_NUMBER})?",
    ),
    "verdict on trial": (
        r"(is_?)?((in|ex)clu(de|ded|sion)|(in)?valid|outlier|censor(ed)?|bad|good|keep)(_?trial)?",
    ),
    "stop signal": ("(is_?)?(stop|stop_?signal)(_?trial)?",),
    "stop delay": ("(.*_)?(ssd|stop_?(signal_?)?delay)(_.*)?",),
}
"""These are the headings that suit each role, with the surest pattern first."""

DERIVED = (
    "(.*_)?(mean|avg|average|total|sum|median|min|max|sd|z|log|prev|previous|last|absolute|conf|confidence|"
    "onset|limit|deadline|count|percent)(_.*)?"
)
"""These headings only resemble a role's, as `avg_rt` does."""
UNLIKE = {
    "response": f"{DERIVED}|(.*_)?({RIGHT_ANSWER})|.+_(left|mid|right)_?button",
    "counter": "(.*_)?(total|prev|previous|last)(_.*)?",
}
"""These roles have their own pattern in place of `DERIVED`."""
RECORDS = (
    r".*(trial(?!_?type|_?code)|block|session|index|this|date|time|version|frame|feedback|score|attempt|"
    r"resp|key|choice|chose|button|correct|error|acc(?!ent)|conf(idence|_)|rating|outlier|onset|outcome|"
    r"points).*|(.*_)?(n|ran|rt|run|corr|conf|duration|file|reward|win|won|payoff|result)"
)
"""These headings are of counters and of what the subject did, so they are no conditions."""
STOP_TRIAL = r"(?!no)(\w+[ _-]?)?stop([ _-]?(signal|trial|success|succ|fail|failure|left|right|\w*correct))*"
PRACTICE = r"practi[cs]e|prac|train(ing)?|warm.?up|tutorial|example|familiari[sz]ation|calibration|catch"
SURE_PRACTICE = r".*(prac|warm.?up|uebung|übung).*"  # The others may be the task itself.
PRACTICE_PART = (
    r".*(prac|(?<!s)train|warm.?up|uebung|übung|tutorial|example|familiari[sz]ation|calibrat|catch).*"
)
SCREEN = (
    r".*(instruct|welcome|fixation|debrief|goodbye|consent|reminder|attention.?check).*|"
    r"intro(duction)?|alert|iti|isi|break|pause|rest|end|finish|demo(graphics?)?|survey|questionnaire"
)
TIMEOUT = r"timed?.?out|too.?slow|no.?resp(onse)?|miss(ed|ing)|-99+"
TIMEOUT_TIMES = (-1.0, -9.0, -99.0, -999.0, -9999.0, 999.0, 9999.0, 99999.0)
"""Programs write these, or 0, in place of the time of a trial that had no response."""
OUTCOME_WORDS = {
    False: r"(.*[\W_])?(incorrect|inaccurate|error|wrong|false.?alarm|fa|miss)([\W_].*)?",
    True: r"(.*[\W_])?(correct|accurate|hit|cr)([\W_].*)?",
}
TIME_STAMP = r"\d{4}[-_](\d\d|[A-Za-z]{3})[-_]\d\d([-_ T]?\d([\d.h:_-]*\d)?)?|\d{8,}"
"""A file's name may hold this."""
PATH_LABELS = {
    "subject": "subject|participant|subj|sub|ppt|pp|vp|id|p|s",
    "session": "session|sess|ses|day|visit",
    "run": "run|block|part",
}
"""These labels stand before a number in a file's name, as in sub01."""


@dataclass(frozen=True)
class Tool:
    """The conventions of one program that runs experiments or fits models."""

    name: str
    signs: tuple[str, ...] = ()  # A table that has all of these headings comes from this program.
    files: tuple[str, ...] = ()  # These globs tell its files of trials from its other files.
    names: dict[str, str] = field(default_factory=dict)  # A role's heading here outranks the usual ones.
    keep: dict[str, str] = field(default_factory=dict)  # heading -> the values that trials have
    exclude: dict[str, str] = field(default_factory=dict)  # heading -> the values that other rows have
    timeouts: dict[str, str] = field(default_factory=dict)  # heading -> the values that mark a time-out
    codes: dict[str, bool] = field(default_factory=dict)  # Its accuracy column has these, if not 1 and 0.
    task: str = ""  # This heading tells apart tasks, which must not be fitted as one.
    practice_loop: str = ""  # The counter with this heading is filled in practice trials only.
    bookkeeping: str = ""  # These headings are the program's own records, and no conditions.
    scores_every_row: bool = False  # If so, a screen with no right answer is scored as an error.
    scores_every_trial: bool = False  # If so, a row with no score is no trial.
    accuracy_as_response: str = ""  # In a response of this heading, 1 means correct if it is the usual value.
    id_in_path: str = ""  # It names each file by this template.
    path_fields: dict[str, str] = field(default_factory=dict)  # column -> its label in a file's name
    subject_table: str = ""  # The file of this name has one row per subject.
    other_folders: tuple[str, ...] = ()  # These folders hold copies of the trials.
    column_list: tuple[str, str] | None = None  # This file names the columns, on a line of this pattern.
    last_line: str = ""  # It ends each file with this line, which is no row.


TOOLS = (
    Tool(
        "Gorilla",
        signs=("participant_(private|public)_id", "zone_type|response_type"),
        files=("data_exp_*_task-*",),
        names={
            "subject": "participant_private_id",
            "stimulus": "(spreadsheet:_)?(correct_?)?answer",
            "screen": "screen_number|screen_counter",
        },
        keep={
            "zone_type": "response_(?!slider|rating).*|timelimit_.*",  # Task Builder 1
            "response_type": "response|timed.?out",  # Task Builder 2
            "attempt": r"|1(\.0)?",
        },
        timeouts={"timed_out": r"1(\.0)?|true", "zone_type": "timelimit_.*", "response_type": "timed.?out"},
        task="task_name",
        bookkeeping="(participant|zone|object|component|experiment|local|utc|tree|checkpoint|branch|order|"
        "randomise|screen|event|repeat|schedule)(_.*)?|spreadsheet(_name|_row)?|current_spreadsheet|dishonest",
        scores_every_row=True,
        last_line="END OF FILE",
    ),
    Tool(
        "BIDS",
        files=("sub-*_events.tsv*", "sub-*_beh.tsv*"),
        path_fields={"subject": "sub-", "session": "ses-", "task": "task-", "run": "run-"},
        task="task",
        bookkeeping="value|sample|hed",
        subject_table="participants.tsv",
        other_folders=("derivatives", "sourcedata", "code", "stimuli"),
    ),
    Tool(
        "PsychoPy",
        signs=("psychopyversion|.+_thisn",),
        practice_loop=".*(prac|training|warm_?up).*_thisn",
        bookkeeping=".*_(started|stopped)|expname|expstart|os|notes",
        scores_every_trial=True,
        accuracy_as_response=".+_response",  # A staircase logs this.
    ),
    Tool(
        "lab.js",
        signs=("sender", "ended_on", "duration"),
        names={"rt": "duration", "screen": "sender"},
        keep={"ended_on": "response|timeout"},
        timeouts={"ended_on": "timeout"},
        bookkeeping="sender_.*|ended_on|meta_.*|url_.*",
    ),
    Tool(
        "jsPsych",
        signs=("trial_type", "trial_index|time_elapsed|internal_node_id|key_press"),
        exclude={
            "trial_type": "(survey|preload|fullscreen|call-function|browser-check|external-html|pipe|"
            "virtual-chinrest|resize|.*slider-response).*"
        },
        timeouts={"key_press": "-1"},  # This is its code before version 6.
        task="exp_id",
        bookkeeping="internal_node_id|trial_type|success|view_history",
    ),
    Tool(
        "OpenSesame",
        signs=("subject_nr", "response_time"),
        names={"stimulus": "correct_response"},
        bookkeeping="(count|live|font|sound|total|opensesame|experiment|repeat)_.*|.*_backend|subject_parity|"
        "logfile|width|height|fullscreen|title|description",
    ),
    Tool(
        "Inquisit",
        signs=("trialcode", "latency"),
        files=("*raw*.iqdat",),
        names={"screen": "blockcode|trialcode", "rt": "latency"},
        timeouts={"response": "0"},
        bookkeeping="build|computer_.*|inquisit_.*|stimulus(number|item|onset|[hv]pos).*|.*pause",
    ),
    Tool(
        "E-Prime",
        signs=(".+_rt", ".+_(resp|acc|cresp)", r"procedure.*|experimentname"),
        bookkeeping=r".*_(cycle|sample|onsetdelay|durationerror)|(procedure|running).*|level|randomseed|"
        "display_refreshrate|datafile_basename|clock_information",
        scores_every_trial=True,
    ),
    Tool(
        "PsyToolkit",  # Its files have no header, but its scripts call this column status.
        signs=("status",),
        names={"correct": "status"},
        codes={"1": True, "2": False},
        timeouts={"status": "3"},
        id_in_path=".data.{subject}.txt",
    ),
    Tool("HDDM", signs=("subj_idx", "rt", "response"), accuracy_as_response="response"),
    Tool(
        "fast-dm",
        signs=("response", "time"),
        names={"rt": "time"},
        accuracy_as_response="response",
        column_list=("experiment.ctl", r"^\s*format\s+(.+)$"),
    ),
    Tool("dRiftDM or DMCfun", signs=("id|subject", "rt", "error", "cond|comp"), names={"subject": "id"}),
    Tool("DMC or EMC2", signs=("s", "r", "rt"), names={"response": "r", "stimulus": "s"}),
)
NO_TOOL = Tool("")
LAST_LINES = frozenset(tool.last_line for tool in TOOLS if tool.last_line)


def matches(pattern: str, text: str) -> bool:
    """Tell whether a pattern matches a whole name. An empty pattern, or a page of text, never matches."""
    return bool(pattern) and len(text) <= 200 and re.fullmatch(pattern, text, re.IGNORECASE) is not None


def headings_like(pattern: str, names: Iterable[str]) -> list[str]:
    """List the headings whose `header_key` matches a pattern."""
    return [name for name in names if any(matches(pattern, key) for key in _keys_of(name))]


@cache
def _keys_of(name: str) -> set[str]:
    """Give a heading's key, and its key with `CorrectGo` read as two words."""
    return {header_key(name), header_key(re.sub("(?<=[a-z])(?=[A-Z])", "_", name))}


def headings_for(role: str, names: Iterable[str], tool: Tool = NO_TOOL) -> dict[str, int]:
    """Find the headings that suit a role, best first, each with the rank of its pattern."""
    unlike = UNLIKE.get(role, DERIVED)
    plain = [name for name in names if not headings_like(unlike, [name])]
    found: dict[str, int] = {}
    for rank, pattern in enumerate((tool.names.get(role, ""), *USUAL_NAMES[role])):
        for name in headings_like(pattern, plain):
            found.setdefault(name, rank)
    return found


def headings_like_ids(names: Collection[str]) -> list[str]:
    return list(headings_for("subject", names) | headings_for("doubtful subject", names))


def tool_of(names: Iterable[str]) -> Tool:
    """Recognise the program that wrote a table by its headings."""
    names = list(names)
    recognised = (t for t in TOOLS if t.signs and all(headings_like(sign, names) for sign in t.signs))
    return next(recognised, NO_TOOL)


def outcome_word(text: str) -> bool | None:
    """Read from a label such as HIT_LEFT whether the response was correct. Return None if it doesn't say."""
    return next((right for right, pattern in OUTCOME_WORDS.items() if matches(pattern, text)), None)
