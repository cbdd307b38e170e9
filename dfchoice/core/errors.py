"""The errors and warnings that dfchoice raises on purpose."""

import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


class DFChoiceError(Exception):
    """Base of every error that dfchoice raises on purpose."""


class InputError(DFChoiceError, ValueError):
    """An argument, table or model that cannot be used as given."""


class ModelFileError(DFChoiceError):
    """A model file that cannot be read or written."""


class PluginError(DFChoiceError):
    """A third party's part that is broken, clashes with another or breaks its contract."""


class DFChoiceWarning(UserWarning):
    """The result is valid, but rests on something that the caller should know."""


def warn(message: str) -> None:
    """Issue a warning that points at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DFChoiceWarning, stacklevel=level)
