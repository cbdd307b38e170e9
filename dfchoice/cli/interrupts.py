"""Ending a command on Ctrl-C, even while a solver holds the main thread."""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Iterator

INTERRUPTED = 130  # the shell's status for a command that Ctrl-C ended
FAREWELL = "Interrupted."

_PATIENCE = 1.2  # seconds for the command to tidy up and end by itself
_SHOW_CURSOR = "\x1b[?25h"  # a progress bar hides it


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
