"""Decoding a user's text file, whichever program saved it."""

import codecs
import importlib
import io
import re
from pathlib import Path
from typing import Any

from estimators.errors import InputError

MAX_FILE_BYTES = 1 << 30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_cp1252(error: Any) -> tuple[str, int]:
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or f"\\x{byte.hex()}", error.start + 1


codecs.register_error("covsim-cp1252", _as_cp1252)


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 30} GiB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def unpacked(content: bytes, name: str) -> bytes:
    """Decompress gzip, bzip2 or xz content. R's files use all three. Other content is returned as it is."""
    for mark, module in ((rb"\x1f\x8b", "gzip"), (rb"BZh\d1AY&SY", "bz2"), (rb"\xfd7zXZ", "lzma")):
        if re.match(mark, content):
            try:
                with importlib.import_module(module).open(io.BytesIO(content)) as packed:
                    content = packed.read(MAX_FILE_BYTES + 1)
            except Exception as error:
                raise InputError(f"{name} is a damaged {module} file ({error})") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{name} holds more than the limit of {MAX_FILE_BYTES >> 30} GiB")
    return content


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """The text, with plain newlines.

    Without a byte-order mark or `encoding`, the text is read as UTF-8, and invalid bytes as Windows-1252. Numbers and
    separators are the same in every Windows code page, so a wrong guess can only garble names.
    """
    guess = _encoding_of(content)
    try:
        text = content.decode(encoding or guess, "covsim-cp1252" if not encoding and guess == "utf-8" else "strict")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{name} is not valid {error.encoding} text (byte {error.start})") from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} is not a text file")
    return re.sub("\r+\n|\r", "\n", text)


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[0::2].count(0) > len(head) / 4 else "utf-8"
