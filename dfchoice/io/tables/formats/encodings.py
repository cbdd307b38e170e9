"""Telling the encoding of a text file."""

import codecs
import re
from typing import IO

from dfchoice.core.hints import hint
from dfchoice.io.tables.base.table import Table

_BLOCK = 1 << 21
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(file: IO[bytes], table: Table) -> str:
    """The encoding that a file marks or clearly has. Windows-1252 is assumed with a warning."""
    block = file.read(_BLOCK)
    for mark, encoding in _MARKS:
        if block.startswith(mark):
            return encoding
    even = block[:400:2].count(0)
    odd = block[1:400:2].count(0)
    if max(even, odd) > len(block[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in block:
        return "latin-1"  # binary: any decoding will do to report a binary file
    decoder = codecs.getincrementaldecoder("utf-8")()
    has_accents = False
    passed = 0
    try:
        while block:
            has_accents |= not decoder.decode(block).isascii()
            passed += len(block)
            block = file.read(_BLOCK)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        file.seek(0)
        line = 1 + error.object[: error.start].count(b"\n")
        line += sum(file.read(_BLOCK).count(b"\n") for _ in range(passed // _BLOCK))
        return _western(error, has_accents, line, table)
    return "utf-8"


def _western(error: UnicodeDecodeError, has_accents: bool, line: int, table: Table) -> str:
    # Western text has accents here and there. Other scripts have long runs of high bytes.
    if re.search(rb"[\x80-\xff]{4}", error.object[error.start :]):
        raise table.error(
            line,
            "neither UTF-8 nor Western; give the encoding, such as "
            + hint(encoding="cp1251")
            + " for Cyrillic or "
            + hint(encoding="gbk")
            + " for Chinese",
        ) from None
    if has_accents or not error.object.decode(errors="ignore").isascii():
        raise table.error(line, "the file mixes UTF-8 with another encoding; fix it") from None
    table.warn(
        "not UTF-8, so read as Windows-1252 (Western European). If labels look wrong, give the "
        "encoding, such as " + hint(encoding="cp1250"),
        line,
    )
    return "cp1252"
