"""Data frames and Parquet files, whose columns have types."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from dfchoice.core.arrays import Floats, Ints, blocks
from dfchoice.core.errors import InputError
from dfchoice.core.extras import require
from dfchoice.io.tables.base.cells import clean, heading
from dfchoice.io.tables.base.table import (
    Column,
    ColumnType,
    Opener,
    Part,
    Pass,
    Table,
    chunk_rows,
    column_of,
    damage_of,
)

_PERIOD = "pandas.period"  # an Arrow extension, stored as a count of periods since 1970
_TYPES: dict[str, ColumnType] = {  # by the names of narwhals
    "Float32": "floats",
    "Float64": "floats",
    "String": "strings",
    "Categorical": "categories",
    "Enum": "categories",
}


class FrameTable(Table):
    """A data frame. Its rows are numbered from 1."""

    name = "the data frame"

    def __init__(self, source: object) -> None:
        import narwhals.stable.v2 as narwhals

        try:
            frame = narwhals.from_native(cast(Any, source))
        except TypeError:
            raise InputError(
                "the source must be a path, a file, or a pandas, polars or pyarrow frame; "
                f"got {type(source).__name__}"
            ) from None
        except ValueError as error:
            raise self.error(None, str(error)) from None
        with damage_of(self, "its query fails"):
            self._frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
        if self._frame.implementation.is_pandas_like():
            self._frame = narwhals.from_native(_with_index(self._frame.to_native()))
        self.set_header([clean(str(column)) for column in self._frame.columns])
        self._is_arrow = self._frame.implementation.is_pyarrow()

    def holds_integers(self, position: int) -> bool:
        if self._is_arrow:
            return _is_integer(self._frame.to_native().schema.field(position))
        series = self._frame[:, position]
        categories = getattr(series.to_native().dtype, "categories", None)  # as pandas has them
        is_coded = categories is not None and getattr(categories, "inferred_type", "") == "integer"
        return is_coded or bool(series.dtype.is_integer())

    def column_type(self, position: int) -> ColumnType | None:
        if self._is_arrow:
            return _arrow_type(self._frame.to_native().schema.field(position))
        return _TYPES.get(type(self._frame[:, position].dtype).__name__)

    def numbers(self, position: int) -> Floats:
        with damage_of(self, "a column cannot be read"):
            source = (
                self._frame.to_native()[position] if self._is_arrow else self._frame[:, position]
            )
            return np.asarray(source.to_numpy(), dtype=np.float64)

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        with damage_of(self, "a column cannot be read"):
            for rows in blocks(len(self._frame), 1, how.most_rows or chunk_rows(positions)):
                part = self._frame[rows]
                numbers = rows.start + 1 + np.arange(len(part))
                yield numbers, [self._column(part, position) for position in positions]

    def _column(self, part: Any, position: int) -> Column:
        if self._is_arrow:
            table = part.to_native()
            return _arrow_column(table[position].combine_chunks(), table.schema.field(position))
        series = part[:, position]
        # NumPy has no type for 128-bit integers, and polars aborts when asked for such an array.
        if series.dtype.is_numeric() and "128" not in str(series.dtype) and not series.null_count():
            values, codes = np.unique(series.to_numpy(), return_inverse=True)
            return _coded(values.tolist(), codes)
        return column_of(series.to_list())


class ParquetTable(Table):
    """A Parquet file, read batch by batch."""

    _DAMAGED = "not a readable Parquet file"

    def __init__(self, name: str, opener: Opener) -> None:
        self.name = name
        self._opener = opener
        self._parquet = require("pyarrow.parquet", "parquet", "reading Parquet")
        with damage_of(self, self._DAMAGED), opener() as file:
            self._schema = self._parquet.ParquetFile(file).schema_arrow
            self.set_header([clean(column) for column in self._schema.names])

    def holds_integers(self, position: int) -> bool:
        return _is_integer(self._schema.field(position))

    def column_type(self, position: int) -> ColumnType | None:
        return _arrow_type(self._schema.field(position))

    def numbers(self, position: int) -> Floats:
        name = self._schema.field(position).name
        with damage_of(self, self._DAMAGED), self._opener() as file:
            batches = self._parquet.ParquetFile(file).iter_batches(
                columns=[name], use_threads=False
            )
            parts = [batch[0].to_numpy(zero_copy_only=False) for batch in batches]
            return np.concatenate([np.zeros(0), *parts])

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        fields = [self._schema.field(position) for position in positions]
        names = [field.name for field in fields]
        start = 1
        with damage_of(self, self._DAMAGED), self._opener() as file:
            reader = self._parquet.ParquetFile(file)
            size = how.most_rows or chunk_rows(names)
            for batch in reader.iter_batches(size, columns=[*{*names}], use_threads=False):
                columns = [_arrow_column(batch[field.name], field) for field in fields]
                yield start + np.arange(len(batch)), columns
                start += len(batch)


def _with_index(frame: Any) -> Any:
    """A pandas frame in which the named levels of the index are further columns."""
    taken = {heading(str(name)) for name in frame.columns}
    levels = {
        str(name): frame.index.get_level_values(level)
        for level, name in enumerate(frame.index.names)
        if name is not None and heading(str(name)) not in taken
    }
    return frame.assign(**levels) if levels else frame


def _coded(values: Sequence[Any], codes: Ints) -> Column:
    """A column from its distinct values, and each row's position among them."""
    distinct = column_of(values)
    return Column(distinct.texts, distinct.codes[codes])


def _is_integer(field: Any) -> bool:
    import pyarrow

    kind = field.type.value_type if pyarrow.types.is_dictionary(field.type) else field.type
    return bool(pyarrow.types.is_integer(kind)) and _frequency(field) is None


def _arrow_type(field: Any) -> ColumnType | None:
    from pyarrow import types

    if types.is_floating(field.type):
        return "floats"
    if types.is_dictionary(field.type):
        return "categories"
    return "strings" if types.is_string(field.type) or types.is_large_string(field.type) else None


def _frequency(field: Any) -> str | None:
    """The length of a pandas period, if the column holds periods.

    Arrow knows the type only once pandas has registered it. Until then the length is in the
    metadata.
    """
    if getattr(field.type, "extension_name", None) == _PERIOD:
        return str(json.loads(field.type.__arrow_ext_serialize__())["freq"])
    notes = field.metadata or {}
    if notes.get(b"ARROW:extension:name") == _PERIOD.encode():
        return str(json.loads(notes[b"ARROW:extension:metadata"])["freq"])
    return None


def _arrow_column(array: Any, field: Any) -> Column:
    if frequency := _frequency(field):
        return _period_column(getattr(array, "storage", array), field.name, frequency)
    if array.type.num_fields or hasattr(array, "dictionary") or hasattr(array, "storage"):
        return column_of(array.to_pylist())
    try:
        encoded = array.dictionary_encode(null_encoding="encode")
    except NotImplementedError:  # for some of the newer types
        return column_of(array.to_pylist())
    return _coded(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())


def _period_column(ordinals: Any, name: str, frequency: str) -> Column:
    try:
        import pandas
    except ImportError:
        raise InputError(
            f"the column {name!r} holds pandas periods; install pandas, or save them as dates"
        ) from None
    encoded = ordinals.dictionary_encode(null_encoding="encode")
    periods = [
        None if ordinal is None else pandas.Period(ordinal=ordinal, freq=frequency)
        for ordinal in encoded.dictionary.to_pylist()
    ]
    return _coded(periods, encoded.indices.to_numpy())
