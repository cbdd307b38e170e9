"""dfchoice simulate"""

from pathlib import Path
from typing import Any

import click

from dfchoice.cli import options
from dfchoice.cli.output import json_option, live, print_json
from dfchoice.core.errors import warn
from dfchoice.core.files import check_folder
from dfchoice.evaluation.study import PAPER_METHODS, run_study
from dfchoice.evaluation.synthetic import FAMILIES
from dfchoice.storage.file import load


def _numbers(_: click.Context, __: click.Parameter, text: str) -> list[int | None]:
    try:
        return [None if part.strip() == "exact" else int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"expected whole numbers joined by commas; got {text!r}") from None


@click.command("simulate")
@click.option(
    "--truths",
    default=",".join(FAMILIES),
    show_default=True,
    help="Families or model files, joined by commas.",
)
@options.methods_option
@click.option("--n-products", default=9, show_default=True)
@click.option(
    "--n-assortments",
    default="50",
    show_default=True,
    callback=_numbers,
    help="One or more, joined by commas.",
)
@click.option(
    "--n-choices",
    default="exact",
    show_default=True,
    callback=_numbers,
    help="One or more; `exact` gives true shares.",
)
@click.option("--replications", default=5, show_default=True)
@click.option("--revenues", type=options.FILE, help="Default: 10 N, ..., 20, 10.")
@click.option("--max-size", type=int, metavar="K", help="Offer at most K products.")
@click.option(
    "-o",
    "--output",
    default="dfchoice-study",
    show_default=True,
    type=click.Path(file_okay=False),
    help="The folder for results. A repeated run resumes from it.",
)
@options.parallel_options
@options.seed_option
@options.text_options
@json_option
def command(
    truths: str,
    methods: tuple[str, ...],
    revenues: str | None,
    max_size: int | None,
    output: str,
    dask: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Run a revenue-gap study. With no options it is the paper's experiment."""
    check_folder(output, ["results.csv"])
    names = [name.strip() for name in truths.split(",")]
    sources = {
        name: name if name in FAMILIES or not Path(name).is_file() else load(name) for name in names
    }
    text = {name: flags.pop(name) for name in ("encoding", "decimal", "column")}
    prices, constraints = options.read_goal(revenues, max_size, None, text)
    with options.dask_executor(dask) as executor, live("simulating") as update:
        result = run_study(
            sources,
            options.method_specs(methods) or PAPER_METHODS,
            revenues=prices,
            constraints=constraints,
            folder=output,
            executor=executor,
            progress=lambda done, total: update(
                description=f"{done}/{total} cells", completed=done, total=total
            ),
            **options.given(flags),
        )
    table = Path(output) / "results.csv"
    result.write_csv(table)
    for row in result.rows:
        if row.error:
            warn(f"{row.method} failed on {row.truth}: {row.error}")
    if as_json:
        print_json({"rows": result.rows, "summary": result.summary()})
    else:
        click.echo(f"{result}\n\nMeans with 95% intervals. Every cell is in {table}")
