"""dfchoice demo"""

from pathlib import Path

import click

from dfchoice.assortment.optimize import optimize
from dfchoice.cli.output import json_option, live, print_json, print_table
from dfchoice.core.errors import InputError
from dfchoice.core.files import write_atomically
from dfchoice.data.examples import example
from dfchoice.data.export import csv_text, write_choices
from dfchoice.estimation.fit import fit_quietly
from dfchoice.evaluation.gap import revenue_gap
from dfchoice.fitting import fit
from dfchoice.models.forest import DecisionForest
from dfchoice.reporting.page import to_html
from dfchoice.reporting.trees import to_text
from dfchoice.storage.file import save

_MARKER = "README.txt"
_NOTE = """Written by `dfchoice demo`, which overwrites these files when it runs again.
economist.csv is Dan Ariely's experiment (Predictably Irrational, 2008).
choices.csv and revenues.csv are simulated.
"""


def _prepare(folder: Path) -> None:
    """Never overwrite files that the demo did not write."""
    names = (
        _MARKER,
        "economist.csv",
        "choices.csv",
        "revenues.csv",
        "model.msgpack",
        "report.html",
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        ours = (folder / _MARKER).is_file() and (folder / _MARKER).read_bytes() == _NOTE.encode()
    except OSError as error:
        raise InputError(f"cannot use the folder {folder}: {error.strerror}") from error
    if not ours and (taken := [name for name in names if (folder / name).exists()]):
        raise InputError(f"{folder} already holds {taken[0]}; name another folder")
    write_atomically(folder / _MARKER, _NOTE.encode())


@click.command("demo")
@click.argument("folder", default="dfchoice-demo", type=click.Path(file_okay=False, path_type=Path))
@json_option
def command(folder: Path, as_json: bool) -> None:
    """Run the whole job on bundled data.

    Its files are left in FOLDER (default: dfchoice-demo).
    """
    _prepare(folder)
    (economist, _), (data, revenues) = example("economist"), example("store")
    with live("fitting"):
        small = fit_quietly(economist, "exact", loss="l1", depth=3, max_trees=3)
        forest, logit = fit(data), fit(data, "mnl")
    model = forest.model
    assert isinstance(small.model, DecisionForest) and isinstance(model, DecisionForest)
    best, gap = optimize(model, revenues), revenue_gap(model, logit.model, revenues)
    write_choices(economist, folder / "economist.csv")
    write_choices(data, folder / "choices.csv")
    write_atomically(
        folder / "revenues.csv", csv_text([("product", "revenue"), *revenues.items()]).encode()
    )
    write_atomically(folder / "report.html", to_html(model, data, revenues).encode())
    save(model, folder / "model.msgpack")
    if as_json:
        print_json({"economist": small, "forest": forest, "mnl": logit, "best": best, "gap": gap})
        return
    click.echo(
        "1. The Economist (real data: Ariely 2008)\n\n"
        "Nobody takes 'Print only', yet it lifts 'Print and internet' from 32% to 84%.\n"
        f"No MNL can do that. This forest does, with an L1 error of {small.objective:.3f} "
        f"({small.status}):\n\n{to_text(small.model)}\n\n"
        f"2. A popcorn stand (simulated): {data}\n\n"
        f"Held-out KL divergence: forest {forest.settings['cv_kl']:.4f}, "
        f"MNL {forest.settings['mnl_cv_kl']:.4f}. The top two of {len(model.weights)} types:\n\n"
        f"{to_text(model, 2, 4)}\n"
    )
    picks = (
        ("forest", gap.optimal_assortment, gap.optimal_revenue),
        ("MNL", gap.assortment, gap.revenue),
    )
    rows = ((name, ", ".join(map(str, labels)), f"{earned:.3f}") for name, labels, earned in picks)
    print_table(("model", "its best assortment", "earns per customer"), rows)
    click.echo(
        f"\nBy the forest's predictions, its assortment ({best.status}) earns "
        f"{1 / gap.ratio - 1:.0%} more than the MNL's.\n"
        f"Open {folder / 'report.html'}, or try:\n  dfchoice optimize {folder / 'model.msgpack'} "
        f"--revenues {folder / 'revenues.csv'} --max-size 2"
    )
