"""A study's finished cells on disk, one small file each, named after all that defines the cell."""

import functools
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import attrs
import numpy as np

from dfchoice.core.errors import DFChoiceError
from dfchoice.core.files import PathLike, check_folder, write_atomically
from dfchoice.evaluation.study_result import StudyRow
from dfchoice.models.base import ChoiceModel


def fingerprint(value: object) -> str:
    """A digest that is the same in every process for the same definition."""
    return hashlib.sha256(repr(_describe(value)).encode()).hexdigest()[:32]


def _describe(value: object) -> object:
    if isinstance(value, ChoiceModel):
        probes = np.random.default_rng(0).random((64, len(value.products))) < 0.5
        return value.products, value.predict(probes).round(9).tolist()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return sorted((repr(key), _describe(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if isinstance(value, functools.partial):
        return _describe([value.func, value.args, value.keywords])
    if hasattr(value, "__qualname__"):
        return value.__module__, value.__qualname__
    if attrs.has(type(value)):
        return type(value).__name__, _describe(attrs.asdict(value, recurse=False))  # type: ignore[arg-type]
    if hasattr(value, "items"):
        return _describe(dict(value.items()))
    return (type(value).__name__, _describe(vars(value))) if hasattr(value, "__dict__") else value


class Journal:
    """Without a folder it remembers nothing."""

    def __init__(self, folder: PathLike | None) -> None:
        self._cells = None if folder is None else Path(folder) / "cells"
        if self._cells is not None:
            check_folder(self._cells, ())
            try:
                self._cells.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise DFChoiceError(f"cannot create {self._cells}: {error.strerror}") from error

    def read(self, key: str) -> StudyRow | None:
        """The saved cell. A missing or damaged one is None, and so runs again."""
        if self._cells is None:
            return None
        try:
            return StudyRow(**json.loads((self._cells / f"{key}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, key: str, row: StudyRow) -> None:
        if self._cells is not None:
            write_atomically(self._cells / f"{key}.json", json.dumps(attrs.asdict(row)).encode())
