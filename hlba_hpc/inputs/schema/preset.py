"""A study's `preset`, which every section needs while it is read, and so travels as pydantic's context."""

from pydantic import ValidationInfo


def is_paper(info: ValidationInfo) -> bool:
    return bool(info.context == "paper")
