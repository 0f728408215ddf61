"""Values as one line of YAML, for a remedy that is to be pasted into a study file."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

_PLAIN = re.compile(r"(?!(null|true|false)$)[A-Za-z0-9_]+", re.IGNORECASE)


def flow(value: str | Sequence[Any] | Mapping[str, Any]) -> str:
    if isinstance(value, str):
        return value if _PLAIN.fullmatch(value) else json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{flow(key)}: {flow(item)}' for key, item in value.items())}}}"
    return f"[{', '.join(map(flow, value))}]"
