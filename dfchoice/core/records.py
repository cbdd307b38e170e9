"""Results as rows: for a data frame, a notebook and a terminal."""

import html
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypeVar, cast

import attrs

from dfchoice.core.errors import InputError
from dfchoice.core.labels import join_labels, printable

Backend: TypeAlias = Literal["pandas", "polars", "pyarrow"]
Row: TypeAlias = dict[str, Any]

_Record = TypeVar("_Record")
_MOST_SHOWN = 100  # rows, in a notebook


class Tabular:
    """A result that turns into a data frame, and shows as a table in a notebook."""

    __slots__ = ()

    def _rows(self) -> list[Row]:
        """By default, one row of all the fields."""
        return [row_of(attrs.asdict(cast(Any, self), recurse=False))]

    def to_frame(self, backend: Backend = "pandas") -> Any:
        """Turn the result into a data frame.

        Parameters
        ----------
        backend
            ``'pandas'``, ``'polars'`` or ``'pyarrow'``.

        Returns
        -------
        frame
            An assortment is one cell, with ``|`` between its labels.
        """
        from dfchoice.io.export import frame_of

        return frame_of(self._rows(), backend)

    def _repr_html_(self) -> str:
        return html_table(self._rows())


class Records(Tabular, list[_Record]):
    """A list of results, with a row for each."""

    def _rows(self) -> list[Row]:
        return rows_of(self)

    def __str__(self) -> str:
        return text_table(self._rows()) or "[]"


def rows_of(results: object) -> list[Row]:
    """The rows of one result, or of a list or tuple of results."""
    if isinstance(results, list | tuple):
        return [row for result in results for row in rows_of(result)]
    if not isinstance(results, Tabular):
        raise InputError(
            "data must be ChoiceData, as read_choices returns, a result, or a list of results; "
            f"got {type(results).__name__}"
        )
    return results._rows()


def row_of(fields: Mapping[str, Any]) -> Row:
    """Plain cells. An interval takes two columns, and a result within a result takes its own."""
    row: Row = {}
    for name, value in fields.items():
        if isinstance(value, Tabular):
            row |= {f"{name}_{inner}": cell for inner, cell in value._rows()[0].items()}
        elif name == "interval":
            row["interval_low"], row["interval_high"] = value
        elif isinstance(value, tuple):
            row[name] = join_labels(value)
        else:
            row[name] = value if value is None or isinstance(value, int | float) else str(value)
    return row


def columns_of_rows(rows: Sequence[Row]) -> dict[str, list[Any]]:
    """The cells under each name, with None where a row lacks the name."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _shown(rows: Sequence[Row]) -> list[list[str]]:
    """The heading and the cells of each column that has any, as text."""

    def text(cell: object) -> str:
        return f"{cell:.5g}" if isinstance(cell, float) else "" if cell is None else printable(cell)

    columns = (
        [printable(name), *map(text, cells)] for name, cells in columns_of_rows(rows).items()
    )
    return [column for column in columns if any(column[1:])]


def padded_text(lines: Sequence[Sequence[str]]) -> str:
    """Lines of cells, with each column as wide as its longest cell."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def text_table(rows: Sequence[Row]) -> str:
    return padded_text(list(zip(*_shown(rows), strict=True)))


def html_table(rows: Sequence[Row]) -> str:
    """A table for a notebook. A single row stands upright, as a row may have many columns."""

    def line(cells: Sequence[str], n_headings: int) -> str:
        tags = ["th"] * n_headings + ["td"] * (len(cells) - n_headings)
        pairs = zip(tags, map(html.escape, cells), strict=True)
        return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for tag, cell in pairs)}</tr>"

    columns = _shown(rows[:_MOST_SHOWN])
    if len(rows) == 1:
        lines = [line(column, 1) for column in columns]
    else:
        table = zip(*columns, strict=True)
        lines = [line(cells, 0 if k else len(cells)) for k, cells in enumerate(table)]
    more = f"<p>and {len(rows) - _MOST_SHOWN:,} more rows</p>" if len(rows) > _MOST_SHOWN else ""
    # These classes keep a notebook from reading the text between two dollar signs as a formula.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>{more}'
