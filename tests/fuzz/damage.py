"""Random damage to text, to the XML inside a workbook, and to a decoded msgpack document."""

import gzip
import io
import re
import zipfile

TOKENS = [
    *(",", ";", "\t", "|", '"', '""', "\n", "\r", "\r\n", " ", "\\", "\0", "'", "=", "-", "."),
    *("0", "1", "-1", "1e308", "1e-320", "9" * 30, "1,234", "1.234", "(5)", "nan", "inf", "٣", "²"),
    *("2024-02-30", "0001-01-01", "9999-12-31", "31/12/99", "2024-W53", "202453", "Dec", "45000"),
    *("é", "\ufeff", "€", "Total", "product", "week", "count", "none", "x" * 300, "sep=;\n", ""),
]
XML_TOKENS = [
    *('t="e"', 't="s"', 't="d"', 't="b"', 'r="XFD1048576"', 'r="0"', "<f>1</f>", "<v/>", "<c/>"),
    *('<mergeCell ref="A1:C9"/>', '<mergeCell ref="B:B"/>', "<row/>", "99999", "-1", "1e999", ""),
]
VALUES = [None, True, -1, 0, 2**63, 0.5, float("nan"), float("inf"), "", "x", b"", [], [[]], {}]


def damaged_text(text, rng, tokens=TOKENS, pattern=r"\w+|\W"):
    pieces = re.findall(pattern, text)
    for _ in range(rng.choice([0, 1, 1, 1, 2, 4, 12])):
        start = rng.randrange(len(pieces) + 1)
        stop = start + rng.choice([0, 1, 1, 1, 8])
        source = rng.randrange(len(pieces) + 1)
        copied = pieces[source : source + rng.choice([1, 1, 9])]
        pieces[start:stop] = rng.choice([[rng.choice(tokens)], copied])
    return "".join(pieces)


def damaged_bytes(content, rng):
    changed = bytearray(content)
    for _ in range(rng.choice([1, 3]) if content else 0):
        changed[rng.randrange(len(changed))] = rng.randrange(256)
    return bytes(changed[: rng.choice([None, None, rng.randrange(len(changed) + 1)])])


def damaged_file(text, rng):
    content = damaged_text(text, rng).encode(
        rng.choice(["utf-8"] * 6 + ["utf-16", "cp1252"]), "ignore"
    )
    if rng.random() < 0.1:
        content = gzip.compress(content)
    return io.BytesIO(damaged_bytes(content, rng) if rng.random() < 0.1 else content)


def damaged_workbook(content, rng):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(changed, "w") as new:
        victim = rng.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 30])
        for name in old.namelist():
            text = old.read(name).decode()
            if name == victim:
                text = damaged_text(text, rng, XML_TOKENS, r'<\w+/>|\w+="[^"]*"|\w+|\W')
            new.writestr(name, text)
    return io.BytesIO(changed.getvalue())


def damaged_value(value, rng):
    """A copy in which one value, at any depth, is missing or different."""
    if isinstance(value, dict | list) and value and rng.random() < 0.93:
        copy = value.copy()
        key = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
        if rng.random() < 0.1:
            del copy[key]
        else:
            copy[key] = damaged_value(copy[key], rng)
        return copy
    if isinstance(value, bytes) and rng.random() < 0.8:
        return damaged_bytes(value, rng)
    return rng.choice(VALUES)
