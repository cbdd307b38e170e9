"""The dfchoice command, which also ends on Ctrl-C while a solver holds the main thread."""

import contextlib
import importlib
import io
import os
import signal
import socket
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import click

from dfchoice import __version__
from dfchoice.core.errors import DFChoiceError, DFChoiceWarning, message_of
from dfchoice.core.labels import printable
from dfchoice.io.flags import as_flags

INTERRUPTED = 130  # the shell's status for a command that Ctrl-C ended
FAREWELL = "Interrupted."

_PATIENCE = 1.2  # seconds for the command to tidy up and end by itself
_SHOW_CURSOR = "\x1b[?25h"  # a progress bar hides it
_COMMANDS = (
    "demo",
    "check",
    "plan",
    "what-if",
    "fit",
    "predict",
    "optimize",
    "optimize-chain",
    "embed",
    "compare",
    "inspect",
    "simulate",
    "plugins",
)


@contextlib.contextmanager
def ending_soon_after_ctrl_c() -> Iterator[None]:
    """Python raises KeyboardInterrupt only between its own steps, and one LP can take minutes.

    But it writes each signal to a socket at once. A thread waits there, and ends the process if
    the command has not ended soon after.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    ended = threading.Event()

    def watch() -> None:
        with receiver:
            while (numbers := receiver.recv(16)) and not ended.is_set():
                if signal.SIGINT in numbers and not ended.wait(_PATIENCE):
                    os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}\n{FAREWELL}\n".encode())
                    os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
    earlier = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    try:
        yield
    finally:
        ended.set()
        signal.set_wakeup_fd(earlier)
        sender.close()


class _Commands(click.Group):
    """Imports a command only when it runs, and turns errors and warnings into single lines."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = importlib.import_module(f"dfchoice.cli.{cmd_name.replace('-', '_')}")
        command: click.Command = module.command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        shown = set()

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                text = printable(as_flags(message_of(message)))
                print(f"Warning: {text}", file=sys.stderr, flush=True)  # noqa: T201

        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a label must not stop the output
        with warnings.catch_warnings(), ending_soon_after_ctrl_c():
            warnings.simplefilter("always", DFChoiceWarning)
            warnings.showwarning = show
            try:
                result = super().invoke(ctx)
                sys.stdout.flush()  # so that a full disk shows here
                return result
            except KeyboardInterrupt:
                click.echo(f"\n{FAREWELL}", err=True)
                ctx.exit(INTERRUPTED)
            except MemoryError:
                click.echo("Error: there is not enough memory; try less data", err=True)
                ctx.exit(2)
            except OSError as error:
                if isinstance(error, BrokenPipeError):
                    raise  # click ends quietly, as `dfchoice ... | head` expects
                _abandon_output()
                click.echo(f"Error: {printable(error)}", err=True)
                ctx.exit(2)
            except DFChoiceError as error:
                click.echo(f"Error: {printable(as_flags(message_of(error)))}", err=True)
                ctx.exit(2)


def _abandon_output() -> None:
    """If it is the output that fails, keep Python from trying to flush it again at the end."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dfchoice")
def main() -> None:
    """Learn how customers choose, and find the assortment that earns most."""
