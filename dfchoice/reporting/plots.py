"""The figures that dfchoice.plots offers."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from dfchoice.core.arrays import with_outside
from dfchoice.core.extras import require
from dfchoice.core.labels import printable
from dfchoice.data.choices import ChoiceData, as_data
from dfchoice.estimation.result import FitResult
from dfchoice.evaluation.effects import ProductEffects, product_effects
from dfchoice.evaluation.study_result import StudyResult
from dfchoice.models.base import ChoiceModel, predict_for
from dfchoice.reporting.trees import SHOWN_DEPTH, Trees, heading_of, nodes_of, top_trees

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLUE = "#2b6cb0"
_ORANGE = "#c05621"


def _figure(width: float, height: float) -> "Figure":
    figure: type[Figure] = require("matplotlib.figure", "plot", "plotting").Figure
    return figure(figsize=(width, height), layout="constrained")


def _name(label: object, most: int = 32, width: int = 32) -> str:
    """A label as plain text: shortened in the middle, wrapped, and never read as mathematics."""
    text = printable(label)
    if len(text) > most:
        text = f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"
    return textwrap.fill(text, width).replace("$", r"\$")


def effects(source: ChoiceModel | ProductEffects) -> "Figure":
    """Draw a heat map of how adding each product changes the share of every other option.

    Parameters
    ----------
    source
        A model, or what ``product_effects`` returned.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    DFChoiceError
        If Matplotlib is not installed.

    Examples
    --------
    >>> import dfchoice as dc
    >>> dc.plots.effects(dc.ground_truth("halo", 4)).savefig("effects.png")
    """
    found = source if isinstance(source, ProductEffects) else product_effects(source)
    size = len(found.products)
    names = [_name(label) for label in (None, *found.products)]
    side = min(0.22 * size, 14) + 2.5 + 0.07 * max(map(len, names))
    figure = _figure(side + 1.5, side + 0.4)
    axes = figure.subplots()
    percent = 100 * found.matrix
    limit = float(np.clip(np.abs(percent).max(), 1, 100))
    image = axes.imshow(percent, cmap="RdBu", vmin=-limit, vmax=limit, aspect="auto")
    step = -(-size // 70)
    axes.set_xticks(range(0, size, step), names[1::step], rotation=90, fontsize=9)
    axes.set_yticks(range(0, size + 1, step), names[::step], fontsize=9)
    axes.set(xlabel="Product added", ylabel="Option whose share changes")
    if size <= 12:
        for (row, column), value in np.ndenumerate(percent):
            if row != column + 1:
                colour = "white" if abs(value) > 0.6 * limit else "black"
                axes.text(
                    column,
                    row,
                    f"{round(value):+d}",
                    ha="center",
                    va="center",
                    color=colour,
                    size=8,
                )
    beyond = "max" if percent.max() > limit else "neither"
    figure.colorbar(image, label="Mean change in share (%)", extend=beyond, shrink=0.7)
    return figure


def trees(source: Trees, top: int = 3, depth: int = SHOWN_DEPTH) -> "Figure":
    """Draw trees, growing from left to right.

    Parameters
    ----------
    source
        A tree, a forest, a ranking model, or a demand model that has trees.
    top
        How many of the heaviest trees to show.
    depth
        The level at which to cut them off.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    DFChoiceError
        If Matplotlib is not installed.
    InputError
        If the model has no trees.
    """
    drawn = [(weight, list(nodes_of(tree, depth))) for weight, tree in top_trees(source, top)]
    rows = [sum(node.is_leaf for node in nodes) + 0.5 for _, nodes in drawn]
    levels = 1 + max(node.level for _, nodes in drawn for node in nodes)
    figure = _figure(max(2.4 * levels, 4), 0.55 * sum(rows) + 0.3 * len(rows))
    panels = figure.subplots(len(drawn), squeeze=False, height_ratios=rows)[:, 0]
    for rank, (axes, (weight, nodes)) in enumerate(zip(panels, drawn, strict=True), 1):
        heights = np.cumsum([node.is_leaf for node in nodes]) * [1.0 * n.is_leaf for n in nodes]
        for index in reversed(range(1, len(nodes))):
            heights[nodes[index].parent] += heights[index] / 2
        for node, height in zip(nodes, heights, strict=True):
            box = {"boxstyle": "round", "fc": "#e3eefb" if node.is_leaf else "white", "ec": "grey"}
            text = _name(node.text, 60, 26)
            axes.text(node.level, height, text, ha="center", va="center", bbox=box, size=8)
            if node.branch:
                start = heights[node.parent]
                colour = _BLUE if node.branch == "yes" else _ORANGE
                x = node.level - np.array([1, 0.56, 0.56, 0])
                axes.plot(x, [start, start, height, height], color=colour, lw=1)
                axes.text(x[1], height - 0.08, node.branch, color=colour, size=8)
        axes.set(xlim=(-0.5, levels - 0.5), ylim=(heights.max() + 0.7, 0.3))
        axes.set_title(heading_of(rank, weight), loc="left", size=10)
        axes.set_axis_off()
    return figure


def convergence(result: FitResult) -> "Figure":
    """Draw the objective and its proven lower bound over the time of a fit.

    Parameters
    ----------
    result
        From ``fit``.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    DFChoiceError
        If Matplotlib is not installed.
    """
    figure = _figure(6.5, 4)
    axes = figure.subplots()
    steps = [(s.seconds, s.objective, s.bound) for s in result.history]
    seconds, objective, bound = np.array(steps, dtype=np.float64).reshape(-1, 3).T
    axes.step(seconds, objective, ".-", where="post", color=_BLUE, label="objective")
    if not np.isnan(bound).all():
        axes.step(seconds, bound, ".-", where="post", color=_ORANGE, label="lower bound")
    is_l1 = result.settings.get("loss") == "l1"
    axes.set_ylabel("Mean L1 error" if is_l1 else "Negative log-likelihood per choice")
    axes.set(xlabel="Seconds", title=f"Status: {result.status}")
    axes.legend()
    return figure


def predictions(model: ChoiceModel, data: ChoiceData) -> "Figure":
    """Draw predicted against observed shares. Larger points rest on more choices.

    Parameters
    ----------
    model
        Any choice model that knows the products of the data.
    data
        The observed choices.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    DFChoiceError
        If Matplotlib is not installed.
    InputError
        If the model lacks a product of the data.
    """
    predicted = predict_for(model, as_data(data).products, data.offered)
    rows, options = np.nonzero(with_outside(data.offered))
    totals = data.counts.sum(axis=1)
    figure = _figure(5.2, 5)
    axes = figure.subplots()
    areas = 6 + 40 * np.sqrt(totals / totals.max())[rows]
    for part, colour, label in (
        (options > 0, _BLUE, "product"),
        (options == 0, _ORANGE, "no purchase"),
    ):
        cells = rows[part], options[part]
        axes.scatter(
            data.shares[cells], predicted[cells], areas[part], colour, alpha=0.5, lw=0, label=label
        )
    axes.axline((0, 0), slope=1, color="grey", lw=1)
    axes.set(xlabel="Observed share", ylabel="Predicted share", aspect="equal")
    axes.legend()
    return figure


def study(result: StudyResult) -> "Figure":
    """Draw each method's mean revenue ratio with its 95% interval, by truth and size of data.

    Parameters
    ----------
    result
        From ``run_study``.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    DFChoiceError
        If Matplotlib is not installed.
    """
    lines = result.summary()
    groups = list(dict.fromkeys((x.truth, x.n_assortments, x.n_choices) for x in lines))
    methods = list(dict.fromkeys(line.method for line in lines))
    figure = _figure(8, 1.4 + len(groups) * (0.3 + 0.16 * len(methods)))
    axes = figure.subplots()
    handles: list[Any] = []
    for k, method in enumerate(methods):
        own = [line for line in lines if line.method == method]
        places = [groups.index((x.truth, x.n_assortments, x.n_choices)) for x in own]
        means, margins = 100 * np.array([(line.ratio, line.ratio_margin) for line in own]).T
        heights = np.array(places) + 0.8 * ((k + 0.5) / len(methods) - 0.5)
        spans = np.nan_to_num([margins, np.clip(100 - means, 0, margins)])  # no ratio is above 1
        handles.append(axes.errorbar(means, heights, xerr=spans, fmt="osD^vP"[k % 6]))
    names = [
        f"{_name(t)}\n{m} assortments, {f'{n:,} choices' if n else 'exact'}" for t, m, n in groups
    ]
    axes.set_yticks(range(len(groups)), names)
    axes.set_yticks(np.arange(len(groups)) + 0.5, minor=True)
    axes.grid(axis="y", which="minor")
    axes.set(xlabel="Share of the optimal revenue (%)", ylim=(len(groups) - 0.5, -0.5))
    figure.legend(handles, map(_name, methods), loc="outside right upper")
    return figure
