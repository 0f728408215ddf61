"""Values as one line of YAML, for a draft or for a remedy that is to be pasted into a study file."""

import json
import re
from typing import Any


def as_yaml(value: Any) -> str:
    """Write a value as one line of YAML. Text is quoted unless it is plainly a word, a path or a formula."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    if re.fullmatch(r"[A-Za-z./][\w./*-]*|~ [\w +.]+", value) and value.lower() not in ("null", ".inf"):
        return value
    escaped = (f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08x}" for c in value)
    return '"' + "".join(escaped) + '"'
