"""The options that say where independent jobs run."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor

import click

from dfchoice.cli.options import together
from dfchoice.core.errors import DFChoiceError
from dfchoice.core.extras import require

parallel_options = together(
    click.option("--workers", type=int, help="Local processes (default: one per core)."),
    click.option("--dask", metavar="ADDRESS", help="Run on the Dask scheduler at this address."),
)


@contextlib.contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """The executor of the scheduler at this address, or None without one."""
    if address is None:
        yield None
        return
    distributed = require("distributed", "dask", "--dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DFChoiceError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
