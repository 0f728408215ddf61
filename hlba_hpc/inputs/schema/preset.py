"""A study's `preset`, which every section needs while it is read, and so travels as pydantic's context."""

from typing import Any

from pydantic import ValidationInfo


def context_of(study: dict[str, Any]) -> dict[str, Any]:
    """Give the context in which to read this study, or any part of it."""
    return {"preset": study.get("preset")}


def is_paper(info: ValidationInfo) -> bool:
    return (info.context or {}).get("preset") == "paper"
