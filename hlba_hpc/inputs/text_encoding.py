"""Finds the encoding of a data file or a study file."""

import math

from charset_normalizer import from_bytes

from hlba_hpc.errors import InputError

# Windows-1252 is the only code page, since one "é" is just as good a letter in any other.
_CANDIDATES = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def encoding_of(content: bytes, where: str, remedy: str, stated: str | None = None) -> str:
    """Return the encoding of these bytes. A stated one yields only to a byte-order mark or to UTF-16."""
    # A table of numbers doesn't look like prose, so no candidate may be ruled out for looking messy.
    matches = from_bytes(content, cp_isolation=_CANDIDATES, threshold=math.inf, preemptive_behaviour=False)
    # Almost any bytes decode as UTF-16, but then to a text without one separator or line break.
    match = next((own for own in matches if min(str(own)[:2000], default="").isascii()), None)
    if stated and not (match and (match.bom or match.encoding.startswith("utf_16"))):
        return stated
    if match is None:
        raise InputError(f"{where} is not text in UTF-8, UTF-16, UTF-32 or Windows-1252. {remedy}")
    return "utf_8_sig" if match.encoding == "utf_8" else match.encoding  # That codec skips any mark.
