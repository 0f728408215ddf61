"""The checksum that follows the end of our HDF5 files, where other readers don't look.

HDF5's own checksums leave out the index of an array's chunks, so damage there would be read as zeros.
"""

import hashlib
import os
from typing import BinaryIO

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_START = SIGNATURE + b"\x02"  # The superblock's version follows the signature.
_LABEL = b"\nhlba-hpc sha256 "
_LENGTH = len(_LABEL) + 64
_END_ADDRESS = slice(28, 36)  # That version gives the file's length here.
_BLOCK_BYTES = 1 << 20


def add_seal(file: BinaryIO) -> None:
    """Append the checksum of all that the file holds."""
    file.write(_LABEL + _checksum(file, file.seek(0, os.SEEK_END)).encode())


def has_seal(file: BinaryIO) -> bool:
    file.seek(max(file.seek(0, os.SEEK_END) - _LENGTH, 0))
    return file.read(len(_LABEL)) == _LABEL


def verified_checksum(file: BinaryIO) -> str:
    """Return the file's checksum, or raise ValueError if its seal is broken. It need not have one."""
    length = file.seek(0, os.SEEK_END)
    if has_seal(file):
        checksum = _checksum(file, length - _LENGTH)
        if file.read() != _LABEL + checksum.encode():
            raise ValueError("its checksum is wrong")
        return checksum
    if 0 < _stated_length(file) < length:
        raise ValueError("its checksum is lost")
    return _checksum(file, length)


def is_cut_short(file: BinaryIO) -> bool:
    """Return whether this is less than the whole of an HDF5 file that starts as ours do."""
    file.seek(0)
    is_stub = _START.startswith(file.read(len(_START))) and file.seek(0, os.SEEK_END) < _END_ADDRESS.stop
    return is_stub or _stated_length(file) > file.seek(0, os.SEEK_END)


def _stated_length(file: BinaryIO) -> int:
    """Return the length that the superblock gives, or 0 if the file doesn't start as ours do."""
    file.seek(0)
    head = file.read(_END_ADDRESS.stop)
    return int.from_bytes(head[_END_ADDRESS], "little") if head.startswith(_START) else 0


def _checksum(file: BinaryIO, length: int) -> str:
    """Hash the file's first bytes, and leave its position after them."""
    file.seek(0)
    sha = hashlib.sha256()
    for start in range(0, length, _BLOCK_BYTES):
        sha.update(file.read(min(_BLOCK_BYTES, length - start)))
    return sha.hexdigest()
