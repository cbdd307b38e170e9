"""dfchoice demo"""

from pathlib import Path
from typing import Any

import click

from dfchoice.assortment.optimize import optimize
from dfchoice.assortment.rules import MaxSize
from dfchoice.cli.output import json_option, live, print_json, print_table
from dfchoice.core.errors import InputError
from dfchoice.core.files import write_atomically
from dfchoice.data.example import example
from dfchoice.estimation.fit import fit_quietly
from dfchoice.evaluation.revenue_gap import revenue_gap
from dfchoice.fitting import fit
from dfchoice.io.export import write_choices, write_table
from dfchoice.models.forest import DecisionForest
from dfchoice.reporting.page import to_html
from dfchoice.reporting.trees import to_text
from dfchoice.retail.logs import example as example_log
from dfchoice.retail.logs.readers.log import read_log
from dfchoice.retail.planning.inputs.validation import validated_inputs
from dfchoice.retail.planning.planner import make_plan
from dfchoice.retail.planning.result.file import plain_figures
from dfchoice.retail.planning.result.plan import Plan
from dfchoice.retail.publishing.folder import REPORT, save_plan
from dfchoice.storage.file import save

_MARKER = "README.txt"
_CHOICES_NOTE = """Written by `dfchoice demo`, which overwrites these files when it runs again.
economist.csv is Dan Ariely's experiment (Predictably Irrational, 2008).
choices.csv and revenues.csv are simulated.
"""
_PLAN_NOTE = "sales.csv is a simulated till log, and the folder plan is made from it.\n"
# A note in the marker shows that its files are the demo's own.
_FILES = {
    _CHOICES_NOTE: (
        _MARKER,
        "economist.csv",
        "choices.csv",
        "revenues.csv",
        "model.msgpack",
        REPORT,
    ),
    _PLAN_NOTE: ("sales.csv", "plan"),
}
_MAX_SIZE = 6


def _prepare(folder: Path) -> None:
    """Never overwrite files that the demo did not write."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        marker = (folder / _MARKER).read_bytes() if (folder / _MARKER).is_file() else b""
    except OSError as error:
        raise InputError(f"cannot use the folder {folder}: {error.strerror}") from error
    for note, names in _FILES.items():
        if note.encode() not in marker and (taken := [x for x in names if (folder / x).exists()]):
            raise InputError(f"{folder} already holds {taken[0]}; name another folder")
    write_atomically(folder / _MARKER, "".join(_FILES).encode())


@click.command("demo")
@click.argument("folder", default="dfchoice-demo", type=click.Path(file_okay=False, path_type=Path))
@json_option
def command(folder: Path, as_json: bool) -> None:
    """Go from a simulated till log to a plan.

    Two small fits then show what a decision forest is. The files are left in FOLDER (default:
    dfchoice-demo).
    """
    _prepare(folder)
    plan = _plan(folder)
    if not as_json:
        click.echo(
            f"1. A plan for soft drinks, with at most {_MAX_SIZE} in an assortment (simulated till "
            f"log)\n\n{plan}\n"
        )
    with live("fitting"):
        fits = _fit_choices(folder)
    if as_json:
        print_json(fits | {"plan": plain_figures(plan)})
        return
    _show_choices(fits)
    click.echo(
        f"\nOpen the plan: {folder / 'plan' / REPORT}\n"
        f"The popcorn model's page is {folder / REPORT}. Then try:\n"
        f'  dfchoice what-if {folder / "plan"} --drop "Ginger beer"\n'
        f"  dfchoice plan {folder / 'sales.csv'} --max-size 5 --clusters 2"
    )


def _plan(folder: Path) -> Plan:
    write_table(example_log.HEADER, example_log.till_lines(), folder / "sales.csv", "sales")
    inputs = validated_inputs(
        read_log(folder / "sales.csv"), None, [MaxSize(_MAX_SIZE)], currency="$"
    )
    with live("planning") as update:
        plan = make_plan(
            inputs, lambda step, done: update(description=step, completed=done, total=1)
        )
    save_plan(plan, folder / "plan", title="Soft drinks (simulated data)")
    return plan


def _fit_choices(folder: Path) -> dict[str, Any]:
    economist, _ = example("economist")
    data, revenues = example("store")
    small = fit_quietly(economist, "exact", loss="l1", depth=3, max_trees=3)
    forest = fit(data)
    logit = fit(data, "mnl")
    model = forest.model
    write_choices(economist, folder / "economist.csv")
    write_choices(data, folder / "choices.csv")
    write_table(("product", "revenue"), revenues.items(), folder / "revenues.csv", "revenues")
    write_atomically(folder / REPORT, to_html(model, data, revenues).encode())
    save(model, folder / "model.msgpack")
    best = optimize(model, revenues)
    gap = revenue_gap(model, logit.model, revenues)
    return {"economist": small, "forest": forest, "mnl": logit, "best": best, "gap": gap}


def _show_choices(fits: dict[str, Any]) -> None:
    small = fits["economist"]
    forest = fits["forest"]
    gap = fits["gap"]
    model: DecisionForest = forest.model
    click.echo(
        "2. The Economist (real data: Ariely 2008)\n\n"
        "Nobody takes 'Print only', yet it lifts 'Print and internet' from 32% to 84%.\n"
        f"No MNL can do that. This forest does, with an L1 error of {small.objective:.3f} "
        f"({small.status}):\n\n{to_text(small.model)}\n\n"
        f"3. A popcorn stand (simulated), with {len(model.weights)} types of customer\n\n"
        f"Held-out KL divergence: forest {forest.settings['cv_kl']:.4f}, "
        f"MNL {forest.settings['mnl_cv_kl']:.4f}.\n"
    )
    picks = (
        ("forest", gap.optimal_assortment, gap.optimal_revenue),
        ("MNL", gap.assortment, gap.revenue),
    )
    rows = ((name, ", ".join(map(str, labels)), f"{earned:.3f}") for name, labels, earned in picks)
    print_table(("model", "its best assortment", "earns per customer"), rows)
    click.echo(
        f"\nBy the forest's predictions, its assortment ({fits['best'].status}) earns "
        f"{1 / gap.ratio - 1:.0%} more than the MNL's."
    )
