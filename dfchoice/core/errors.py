"""The errors and warnings that dfchoice raises on purpose."""

import re
import sys
import warnings
from pathlib import Path
from types import FrameType

from dfchoice.core.hints import Hint, Message, hints_in

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]
_LONG_QUOTE = re.compile(r"""(['"][^'"\n]{80})[^'"\n]{500,}(?=['"])""")
_LONGEST = 4000  # characters of a message


def shortened(message: str) -> str:
    """A message quotes the user's text, which can be of any length. The end holds the advice."""
    message = _LONG_QUOTE.sub(r"\1...", message)
    if len(message) > _LONGEST:
        return f"{message[:300]} ... {message[-300:]}"
    return message


class _WithHints(Exception):
    """Shows its message at a readable length, and keeps the whole message with its hints."""

    hints: tuple[Hint, ...] = ()
    _message: str | None = None

    def __init__(self, *args: object) -> None:
        super().__init__(*(shortened(each) if isinstance(each, str) else each for each in args))
        if len(args) == 1 and isinstance(args[0], Message):
            self._message = args[0]
            self.hints = hints_in(args[0])


def message_of(problem: object) -> str:
    """The text of any error or warning, with the hints that the text has."""
    if isinstance(problem, _WithHints):
        return problem._message or str(problem)
    match getattr(problem, "args", ()):
        case (Message() as message,):  # as in the ValueError of a cell's parser
            return message
    return str(problem)


class DFChoiceError(_WithHints):
    """Base of every error that dfchoice raises on purpose.

    Attributes
    ----------
    hints : tuple of dict
        The keyword arguments that the message suggests, with a dict for each suggestion. A value in
        capitals, such as ``'NAME'``, stands for a value that only the caller knows.

    Examples
    --------
    >>> import io
    >>> import dfchoice as dc
    >>> try:
    ...     dc.read_revenues(io.StringIO("product;revenue\\ntea;1.250"))
    ... except dc.DFChoiceError as error:
    ...     print(error.hints)
    ({'decimal': '.'}, {'decimal': ','})
    """


class InputError(DFChoiceError, ValueError):
    """An argument, table or model that cannot be used as given."""


class ModelFileError(DFChoiceError):
    """A model file that cannot be read or written."""


class PluginError(DFChoiceError):
    """A third party's part that is broken, clashes with another or breaks its contract."""


class DFChoiceWarning(_WithHints, UserWarning):
    """The result is valid, but rests on something that the caller should know.

    Attributes
    ----------
    hints : tuple of dict
        As for DFChoiceError.
    """


def warn(message: str) -> None:
    """Issue a warning that points at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(DFChoiceWarning(message), stacklevel=level)
