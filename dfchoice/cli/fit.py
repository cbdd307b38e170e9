"""dfchoice fit"""

import inspect
from typing import Any

import attrs
import click

from dfchoice.cli import options
from dfchoice.cli.data_options import data_options, read_data
from dfchoice.cli.output import check_target, json_option, live, print_json
from dfchoice.estimation.fit import find_estimator
from dfchoice.estimation.losses import LOSSES
from dfchoice.estimation.result import Progress
from dfchoice.fitting import fit
from dfchoice.storage.file import load, save

_FLAGS = (
    "loss",
    "depth",
    "max_leaves",
    "max_trees",
    "n_trees",
    "pricer",
    "warm_start",
    "time_limit",
    "seed",
)


@click.command("fit")
@click.argument("data", type=options.FILE)
@click.option("-o", "--output", required=True, type=options.FILE, help="The model file to write.")
@click.option("--method", default="auto", show_default=True, help="See `dfchoice plugins`.")
@click.option("--loss", type=click.Choice(LOSSES), help="Default: likelihood.")
@click.option("--depth", type=int, help="Most levels of a tree; a single leaf has 1.")
@click.option("--max-leaves", type=int, help="Most leaves of a tree.")
@click.option("--max-trees", type=int, help="Most trees of the forest (exact, l1).")
@click.option("--n-trees", type=int, help="Trees to sample (rts, regularized).")
@click.option("--pricer", help="A pricer's name, or several joined by commas.")
@click.option("--warm-start", help="independent, ranking, or a model file.")
@click.option(
    "--option",
    "others",
    multiple=True,
    metavar="NAME=VALUE",
    help="Any other option of the method.",
)
@options.time_limit_option
@options.seed_option
@json_option
@data_options
def command(
    data: str, output: str, method: str, others: tuple[str, ...], as_json: bool, **flags: Any
) -> None:
    """Fit a model to a table of choices or a sales log."""
    check_target(output, data, flags["stock"])
    chosen = options.given({name: flags.pop(name) for name in _FLAGS}) | options.settings(others)
    if "," in str(chosen.get("pricer")):
        chosen["pricer"] = chosen["pricer"].split(",")
    if chosen.get("warm_start", "ranking") not in ("independent", "ranking"):
        chosen["warm_start"] = load(str(chosen["warm_start"]))
    parameters = inspect.signature(find_estimator(method, chosen)).parameters
    choices = read_data(data, flags)
    with live("fitting") as update:

        def show(step: Progress) -> None:
            bound = "" if step.bound is None else f"  bound {step.bound:.6f}"
            update(description=f"round {step.round}  objective {step.objective:.6f}{bound}")

        result = fit(
            choices, method, **chosen | ({"progress": show} if "progress" in parameters else {})
        )
    save(result.model, output)
    if as_json:
        print_json(attrs.asdict(result, recurse=False) | {"model": output})
    else:
        click.echo(f"{choices}\n{result}\nSaved to {output}")
