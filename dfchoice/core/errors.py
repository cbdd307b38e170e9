"""The errors and warnings that dfchoice raises on purpose."""

import re
import sys
import warnings
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]
_LONG_QUOTE = re.compile(r"""(['"][^'"\n]{80})[^'"\n]{500,}(?=['"])""")
_LONGEST = 4000  # characters of a message


def _shortened(message: str) -> str:
    """A message quotes the user's text, which can be of any length. Its end holds the advice."""
    message = _LONG_QUOTE.sub(r"\1...", message)
    if len(message) > _LONGEST:
        return f"{message[:300]} ... {message[-300:]}"
    return message


class DFChoiceError(Exception):
    """Base of every error that dfchoice raises on purpose."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(_shortened(each) if isinstance(each, str) else each for each in args))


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
        frame = frame.f_back
        level += 1
    warnings.warn(_shortened(message), DFChoiceWarning, stacklevel=level)
