"""Reading a study file as plain data.

Nothing is constructed from the YAML. Every scalar stays the text that was typed, so that levels such as
`007`, `no` and `1e3` survive, and the schema turns text into numbers and flags where it expects them.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from hlba_hpc.errors import InputError
from hlba_hpc.inputs.schema.mistakes import Key, Source
from hlba_hpc.inputs.text_encoding import encoding_of

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000  # The values of an alias count each time that it is used.
MAX_DEPTH = 20


def read_yaml(path: Path) -> tuple[Any, Source]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot read the study file ({reason}). Check the path, or start one with `hlba init`."
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: a study file is at most 1 MB. Give the study's YAML file, not its data.")
    encoding = encoding_of(content, str(path), "Save the study as UTF-8.")
    return parse_yaml(content.decode(encoding), str(path))


def parse_yaml(text: str, name: str) -> tuple[Any, Source]:
    """Parse YAML into dicts, lists, text and None, and record the line of every key."""
    source = Source(name, text)
    try:
        _refuse_tags_and_deep_nesting(text, name)
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise _explained_syntax_error(error, source) from None
    if root is None:
        return None, source
    given = _Reader(source).read(root, ())
    _refuse_what_snakemake_cannot_read(source)
    return given, source


def _refuse_what_snakemake_cannot_read(source: Source) -> None:
    """Refuse values such as `=` or `2024-13-01`, at which a reader with YAML's types would stop."""
    for event in yaml.parse(source.text, yaml.SafeLoader):
        if isinstance(event, yaml.ScalarEvent) and event.style is None and re.match(r"[\d=+-]", event.value):
            try:
                yaml.safe_load(f"key: {event.value}")
            except (yaml.constructor.ConstructorError, ValueError):
                place = _line_of(source.name, event)
                raise InputError(f"{place}: YAML can't read {event.value!r:.80}. Put it in quotes.") from None
            except yaml.YAMLError:
                continue


def _refuse_tags_and_deep_nesting(text: str, name: str) -> None:
    depth = 0  # It is counted from the parser's events, before anything recurses.
    for event in yaml.parse(text, yaml.SafeLoader):
        place = _line_of(name, event)
        if getattr(event, "tag", None):
            raise InputError(f"{place}: a study file has no YAML tags. Remove it, or quote text with a '!'.")
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: this is nested more than {MAX_DEPTH} deep. Check the brackets.")


def _line_of(name: str, event: yaml.Event) -> str:
    return f"{name}, line {event.start_mark.line + 1}" if event.start_mark else name


def _explained_syntax_error(error: Exception, source: Source) -> InputError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return InputError(f"{source.name}: this isn't YAML ({str(error).splitlines()[0]}). Retype that part.")
    line = "".join(source.text.splitlines()[mark.line : mark.line + 1])
    if "\t" in line:
        remedy = "Indent with spaces, not tabs."
    elif "[" in line and "{" in line:
        remedy = 'Inside { }, put a name with brackets in quotes, as in {"v[error]": 1}.'
    elif line.count("[") > 1:
        remedy = 'Inside [ ], put a name with brackets in quotes, as in ["B[rate]"].'
    elif "~" in line:
        remedy = 'Put the formula in quotes, as in v: "~ 0 + a : b".'
    else:
        remedy = "Check the indentation, and that brackets and quotes are closed."
    problem = getattr(error, "problem", "")
    return InputError(f"{source.name}, line {mark.line + 1}: this isn't valid YAML ({problem}). {remedy}")


class _Reader:
    """Turns YAML's nodes into plain data, and notes each key's line in `source`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.values = 0

    def read(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self.values += 1
        if self.values > MAX_VALUES or depth > MAX_DEPTH:
            raise self.source.error(
                key[:2],
                f"this has over {MAX_VALUES:,} values, or an alias that contains itself. Remove aliases.",
            )
        if isinstance(node, yaml.MappingNode):
            return self._read_mapping(node, key, depth)
        if isinstance(node, yaml.SequenceNode):
            for position, item in enumerate(node.value):
                self.source.lines[(*key, position)] = item.start_mark.line + 1
            return [self.read(item, (*key, n), depth + 1) for n, item in enumerate(node.value)]
        if node.value.lower() == ".inf":
            return "inf"
        # Lists hold levels, and "null" is a common name for a condition.
        is_level = bool(key) and isinstance(key[-1], int) and node.value.isalpha()
        return None if node.tag.endswith(":null") and not is_level else node.value

    def _read_mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name, line = name_node.value, name_node.start_mark.line + 1
            if not isinstance(name_node, yaml.ScalarNode):
                raise InputError(f"{self.source.name}, line {line}: a key must be a name. Put it in quotes.")
            if name_node.tag.endswith(":merge"):
                parents = self.read(value_node, key, depth + 1)
                for parent in parents if isinstance(parents, list) else [parents]:
                    if not isinstance(parent, dict):
                        raise self.source.error(key, "`<<` takes the alias of a section, as in `<<: *base`.")
                    inherited = parent | inherited
                continue
            first = self.source.lines.get((*key, name))
            self.source.lines[(*key, name)] = line
            if name in own:
                raise self.source.error((*key, name), f"this key is also on line {first}. Keep one of them.")
            own[name] = self.read(value_node, (*key, name), depth + 1)
        return inherited | own
