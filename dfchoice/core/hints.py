"""Messages that carry their hints as data.

A *hint* is some keyword arguments that would fix what a message complains of. Python shows a hint
as arguments, and the command line shows the same hint as flags (io/flags.py).

Build such a message with ``+``, as in ``"the mark is unclear; give " + hint(decimal=",")``. An
f-string or ``str.join`` would keep the text alone, and lose the hint.
"""

from collections.abc import Iterable
from typing import Any, Self, TypeAlias

Hint: TypeAlias = dict[str, Any]


class Message(str):
    """A text that also keeps its ``parts``: pieces of plain text, and hints."""

    parts: tuple[str | Hint, ...]

    def __new__(cls, *parts: str | Hint) -> Self:
        text = "".join(part if isinstance(part, str) else _as_arguments(part) for part in parts)
        message = super().__new__(cls, text)
        message.parts = parts
        return message

    def __add__(self, other: str) -> "Message":
        return Message(*self.parts, *parts_in(other)) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Message(*parts_in(other), *self.parts) if isinstance(other, str) else NotImplemented

    def __reduce__(self) -> tuple[type[Self], tuple[str | Hint, ...]]:
        return type(self), self.parts


def _as_arguments(hint: Hint) -> str:
    text = ", ".join(f"{name}={value!r}" for name, value in hint.items())
    return "`" + text.replace("`", "\\x60") + "`"  # backticks mark the ends of a hint


def hint(**arguments: object) -> Message:
    """Arguments of a function, as a piece of a message."""
    return Message(arguments)


def parts_in(text: str) -> tuple[str | Hint, ...]:
    """The pieces of a message. A plain text is its own only piece."""
    return text.parts if isinstance(text, Message) else (text,)


def hints_in(text: str) -> tuple[Hint, ...]:
    """The hints of a message, in the order of its text."""
    return tuple(dict(part) for part in parts_in(text) if not isinstance(part, str))


def join_messages(separator: str, messages: Iterable[str]) -> str:
    """As ``separator.join(messages)``, with the hints kept."""
    joined = ""
    for number, message in enumerate(messages):
        joined = joined + separator + message if number else message
    return joined
