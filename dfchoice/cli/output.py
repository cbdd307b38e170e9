"""Tables for people, JSON for programs, and progress on a terminal."""

import contextlib
import datetime
import json
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import click
import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from dfchoice.assortment.rules import Rule
from dfchoice.core.errors import warn
from dfchoice.core.files import check_file, check_no_input
from dfchoice.core.labels import printable
from dfchoice.data.account import Account, sentences_of
from dfchoice.io.flags import as_flags
from dfchoice.models.base import ChoiceModel

_TELLING_SUFFIXES = ("csv", "tsv", "xlsx", "parquet", "json", "html", "pdf", "png", "svg", "dot")

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")


def _plain(value: Any) -> Any:
    """JSON has no None keys and no infinity: no purchase becomes "", and those numbers null."""
    if isinstance(value, ChoiceModel | Rule):
        return repr(value)
    if isinstance(value, Account):
        fields = attrs.asdict(value, recurse=False)
        return _plain(fields | {"warnings": [as_flags(text) for text in value.warnings]})
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if attrs.has(type(value)):
        return _plain(attrs.asdict(value, recurse=False))
    if isinstance(value, Mapping):
        return {"" if key is None else str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: object) -> None:
    click.echo(json.dumps(_plain(value), indent=2, default=repr))


def print_wrapped(texts: Iterable[str], bullet: str = "", err: bool = False) -> None:
    """Paragraphs, with their hints as flags. Flags stay on one line, so that they can be copied."""
    for text in texts:
        parts = printable(as_flags(text)).split("`")
        parts[1::2] = [part.replace(" ", "\0") for part in parts[1::2]]
        wrapper = textwrap.TextWrapper(
            100, bullet, "  ", break_long_words=False, break_on_hyphens=False
        )
        click.echo(wrapper.fill("`".join(parts)).replace("\0", " "), err=err)


def print_account(account: Account | None, err: bool = False) -> None:
    """What was read, and a blank line. Its warnings have been shown as they came."""
    if account is not None:
        print_wrapped(sentences_of(account), err=err)
        click.echo(err=err)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells are shown as text, never as markup. Columns of numbers are set to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for k, name in enumerate(header):
        numeric = k and all(re.fullmatch(r"[-+\d.,%e]*|inf|-inf", row[k]) for row in cells)
        table.add_column(name, justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=400)).print(table)


@contextlib.contextmanager
def live(title: str) -> Iterator[Callable[..., None]]:
    """A progress line on a terminal's stderr. The function takes description, completed, total."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda **_: None
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(20), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(title, total=None)
        yield lambda **fields: bar.update(task, **fields)


def check_target(path: str, *inputs: str | None) -> None:
    """Refuse, before any work is done, a file that cannot be written or that is also an input."""
    check_no_input(path, inputs)
    check_file(path)


def warn_of_suffix(path: str, written: str) -> None:
    """For an output that has one format alone: point out a name that promises another."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix in _TELLING_SUFFIXES and suffix != written:
        warn(f"{path} will hold {written}, although its name ends in .{suffix}")
