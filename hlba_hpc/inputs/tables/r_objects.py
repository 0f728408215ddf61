"""Parses what R's `save` and `saveRDS` write, as "Serialization Formats" in R Internals describes it.

Only vectors and lists keep their contents. Functions, environments and the like are passed over, so that
nothing which was saved beside the trials can stop them from being read. No code in a file is ever run.
"""

import re
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hlba_hpc.inputs.tables.data_limits import ROWS

NA_INTEGER = -(2**31)

# These are R's numbers for its types.
_SYMBOL, _PAIRS, _ENVIRONMENT, _TEXT, _LOGICAL, _INTEGER, _DOUBLE, _COMPLEX = 1, 2, 4, 9, 10, 13, 14, 15
_TEXTS, _LIST, _EXPRESSIONS, _BYTECODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = 16, 19, 20, 21, 22, 23, 24, 25
_COMPACT, _SHARED_USE, _SHARED_DEFINITION, _REFERENCE = 238, 243, 244, 255
_LINKED = (_PAIRS, 3, 5, 6, 17)  # So are closures, promises, calls and `...`.
_PRIMITIVES, _CONSTANTS, _BY_NAME = (7, 8), (241, 242, 250, 251, 252, 253, 254), (247, 248, 249)
_CALLS_WITH_ATTRIBUTES = (239, 240)
_CALLS = (_PAIRS, 6, *_CALLS_WITH_ATTRIBUTES, _SHARED_DEFINITION)
_KINDS = {_LOGICAL: "logical", _INTEGER: "integer", _DOUBLE: "double", _TEXTS: "character", _LIST: "list"}
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN, _IS_UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
_ESCAPES = dict(zip(b"ntvbrfa", b"\n\t\v\b\r\f\a", strict=True))


@dataclass
class RObject:
    """A vector or a list with its attributes. A "pairlist" holds pairs of a name and an object."""

    kind: str = "other"
    values: Any = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> list[Any]:
        """List an attribute's values, or nothing if it has none."""
        return list(self.attributes[name].values) if name in self.attributes else []


def parse_r(content: bytes, encoding: str | None) -> RObject:
    """Parse a whole file. A workspace is a pairlist. `encoding` is that of texts which state none."""
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
    if start is None:
        raise ValueError("it doesn't start as R's files do")
    stream = (_Lines if start[1] == b"A" else _Stream)(content, start.end(), "<" if start[1] == b"B" else ">")
    version, _, _ = stream.numbers("i4", 3)
    native = stream.text(stream.integer()).decode() if version == 3 else None
    return _Parser(stream, [*filter(None, [encoding, "utf-8", native]), "cp1252"]).item()


class _Stream:
    """Reads numbers and bytes from R's binary formats."""

    def __init__(self, content: bytes, at: int, order: str) -> None:
        self.content, self.at, self.order = content, at, order

    def text(self, size: int) -> bytes:
        start, self.at = self.at, self.at + size
        if size < 0 or self.at > len(self.content):
            raise EOFError("it ends within an object")
        return self.content[start : self.at]

    def integer(self) -> int:
        return struct.unpack(f"{self.order}i", self.text(4))[0]

    def numbers(self, kind: str, count: int) -> np.ndarray:
        return np.frombuffer(self.text(count * int(kind[1])), self.order + kind).astype(kind)


class _Lines(_Stream):
    """Reads the same from the format that `ascii = TRUE` writes, with a line for each."""

    def _line(self) -> bytes:
        return (
            super().text((self.content.find(b"\n", self.at) + 1 or len(self.content) + 1) - self.at).strip()
        )

    def text(self, size: int) -> bytes:
        def unescaped(escape: re.Match[bytes]) -> bytes:
            code = escape[1]
            return bytes([int(code, 8) if code.isdigit() else _ESCAPES.get(code[0], code[0])])

        return re.sub(rb"\\([0-7]{3}|.)", unescaped, self._line())

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def numbers(self, kind: str, count: int) -> np.ndarray:
        if kind == "i4":
            return np.array([self.integer() for _ in range(count)], kind)
        lines = (self._line().decode().replace("NA", "nan") for _ in range(count))
        return np.array([float.fromhex(x) if "x" in x or kind == "u1" else float(x) for x in lines], kind)


class _Parser:
    def __init__(self, stream: _Stream, encodings: list[str]) -> None:
        self.stream, self.encodings = stream, encodings
        self.seen: list[RObject] = []  # Symbols and environments are written once, and then by their number.

    def item(self, flags: int | None = None) -> RObject:
        flags = self.stream.integer() if flags is None else flags
        kind = flags & 255
        if kind in _CONSTANTS:
            return RObject("null")
        if kind == _REFERENCE:
            return self.seen[(flags >> 8 or self.stream.integer()) - 1]
        if kind in _LINKED:
            return self._linked(flags)
        if kind == _COMPACT:
            about, state, attributes = self._items(3)
            return RObject(*_expanded(about.values[0][1].values[0], state), dict(attributes.values))
        found = RObject(_KINDS.get(kind, "other"))
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_BY_NAME):
            self.seen.append(found)
        found.values = self._contents(kind)
        if flags & _HAS_ATTRIBUTES and kind != _ENVIRONMENT:
            found.attributes = dict(self.item().values)
        return found

    def _items(self, count: int) -> list[RObject]:
        return [self.item() for _ in range(count)]

    def _contents(self, kind: int) -> Any:
        """Read what follows an object's flags. Return it for a vector, a list or a symbol."""
        stream = self.stream
        if kind in (_LOGICAL, _INTEGER, _DOUBLE):
            return stream.numbers("f8" if kind == _DOUBLE else "i4", stream.integer())
        if kind in (_TEXTS, _SYMBOL):
            return [self._text() for _ in range(stream.integer() if kind == _TEXTS else 1)]
        if kind in (_LIST, _EXPRESSIONS):
            return self._items(stream.integer())
        if kind in (_RAW, _COMPLEX):
            stream.numbers("u1" if kind == _RAW else "f8", stream.integer() * (1 + (kind == _COMPLEX)))
        elif kind in (*_PRIMITIVES, _TEXT):
            stream.text(max(stream.integer(), 0))
        elif kind in _BY_NAME:
            self._items(stream.numbers("i4", 2)[1])
        elif kind == _ENVIRONMENT:
            stream.integer()
            self._items(4)
        elif kind == _POINTER:
            self._items(2)
        elif kind == _BYTECODE:
            stream.integer()
            self._skip_bytecode()
        elif kind not in (_S4, _WEAK_REFERENCE):
            raise ValueError(f"R has no objects of type {kind}")
        return ()

    def _text(self) -> str | None:
        flags, size = self.stream.integer(), self.stream.integer()
        if size == -1:
            return None
        content = self.stream.text(size)
        for encoding in (
            ["utf-8"] if flags & _IS_UTF8 else ["cp1252"] if flags & _IS_LATIN else self.encodings
        ):
            with suppress(UnicodeError, LookupError):
                return content.decode(encoding)
        return content.decode("latin-1")

    def _linked(self, flags: int) -> RObject:
        """Read a chain of links in a loop, since a workspace may have thousands."""
        kind, pairs = "pairlist" if flags & 255 == _PAIRS else "other", []
        while flags & 255 in _LINKED:
            self._items(bool(flags & _HAS_ATTRIBUTES))
            tag = self.item().values if flags & _HAS_TAG else ()
            pairs.append((tag[0] if tag else "", self.item()))
            flags = self.stream.integer()
        self.item(flags)
        return RObject(kind, pairs)

    def _skip_bytecode(self) -> None:
        self.item()
        for _ in range(self.stream.integer()):
            kind = self.stream.integer()
            if kind == _BYTECODE:
                self._skip_bytecode()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        """Pass over a constant of bytecode, in which calls are written in a way of their own."""
        while kind in _CALLS:
            if kind == _SHARED_DEFINITION:
                kind = self.stream.numbers("i4", 2)[1]
            self._items(1 + (kind in _CALLS_WITH_ATTRIBUTES))
            self._skip_constant(self.stream.integer())
            kind = self.stream.integer()
        if kind == _SHARED_USE:
            self.stream.integer()
        else:
            self.item()


def _expanded(name: str, state: RObject) -> tuple[str, Any]:
    """Return the kind and the values of a vector that R stores in a compact form, which it calls ALTREP."""
    if name in ("compact_intseq", "compact_realseq"):
        count, first, step = map(int, state.values)
        return "integer", range(first, first + count * step, step)  # A range takes no memory.
    if name != "deferred_string" and not name.startswith("wrap_"):
        return "other", ()
    inner = state.values[0] if state.kind == "list" else state.values[0][1]
    if name.startswith("wrap_"):
        return inner.kind, inner.values
    if len(inner.values) > ROWS:
        return "other", ()
    return "character", [None if x != x or x == NA_INTEGER else f"{x:.15g}" for x in inner.values]
