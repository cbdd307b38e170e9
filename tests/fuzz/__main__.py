"""Fuzz the parsers: python -m tests.fuzz [TARGET ...] --seconds 180. CI does not run this."""

import random
import time
import traceback
import warnings
from collections import Counter

import click

import dfchoice as dc
from tests.fuzz.targets import TARGETS

SLOW = 5  # seconds for one small input


def trial(target, seed):
    """How one trial ends: its name, and the traceback if it is a fault."""
    started = time.monotonic()
    try:
        target(random.Random(seed))
        ending = "read"
    except dc.DFChoiceError:
        ending = "refused"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{type(error).__name__} in {place.name}", traceback.format_exc(limit=-3)
    return ("slow", "It took too long.") if time.monotonic() - started > SLOW else (ending, None)


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(TARGETS)))
@click.option("--seconds", default=180, help="For each target.")
@click.option("--seed", default=0, help="Of the first trial. A fault's seed repeats it.")
def main(names, seconds, seed):
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", UserWarning)
    has_faults = False
    for name in names or TARGETS:
        endings, deadline = Counter(), time.monotonic() + seconds
        while time.monotonic() < deadline:
            own_seed = seed + endings.total()
            ending, fault = trial(TARGETS[name], own_seed)
            if fault and ending not in endings:
                has_faults = True
                click.echo(f"{name}, seed {own_seed}: {ending}\n{fault}")
            endings[ending] += 1
        click.echo(f"{name}: {dict(endings)}")
    raise SystemExit(has_faults)


main()
