"""Trees for people: as indented text, and as Graphviz DOT."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dfchoice.core.checks import whole
from dfchoice.core.errors import InputError
from dfchoice.core.labels import Label, printable
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.declarations import checked_forest
from dfchoice.models.demand import base_of
from dfchoice.models.forest import DecisionForest, RankingModel, flat_trees
from dfchoice.models.trees import Leaf, Split, Tree, decode

# Any model is allowed here, as a type checker cannot know what kind a file holds.
Trees = ChoiceModel | Tree

SHOWN_DEPTH = 5  # where summaries cut deep trees off

_VISIBLE = 0.0005  # a lighter tree would be shown as 0.0% of customers


class DrawnNode(NamedTuple):
    """A node in preorder. ``parent`` is an index into that order, and -1 for the root."""

    parent: int
    level: int
    branch: str  # "yes", "no", or "" for the root
    text: str
    is_leaf: bool


def top_trees(source: Trees, top: int) -> list[tuple[float | None, Tree]]:
    """The heaviest trees with their weights. A lone tree has no weight."""
    if isinstance(source, Leaf | Split):
        return [(None, source)]
    model = checked_forest(source) if isinstance(source, ChoiceModel) else None
    if model is None:
        base = base_of(source)
        fix = "print it to see its members" if isinstance(base, Blend) else "to_forest converts it"
        raise InputError(f"a {type(base).__name__} has no trees; {fix}")
    order = np.argsort(-model.weights, kind="stable")[: whole(top, "top", 1)].tolist()
    flat = flat_trees(model)
    return [(float(model.weights[k]), decode(flat.code(k), model.products)) for k in order]


def why_no_trees(model: DecisionForest | RankingModel) -> str | None:
    """What a summary says in place of the heaviest trees, if even those stand for nobody."""
    if model.weights.max() >= _VISIBLE:
        return None
    return (
        f"None of the {len(model.weights):,} customer types stands out: "
        f"the most common makes up {model.weights.max():.3%} of customers."
    )


def nodes_of(
    tree: Tree, depth: int | None = None, name: Callable[[Label], str] = printable
) -> Iterator[DrawnNode]:
    """The nodes in words. Splits below the given depth are cut off."""
    todo = [(tree, -1, 0, "")]
    index = 0
    while todo:
        node, parent, level, branch = todo.pop()
        if isinstance(node, Leaf):
            bought = "nothing" if node.choice is None else name(node.choice)
            yield DrawnNode(parent, level, branch, f"buy {bought}", True)
        elif depth is not None and level + 1 >= depth:
            yield DrawnNode(parent, level, branch, "looks further …", True)
        else:
            yield DrawnNode(parent, level, branch, f"{name(node.product)} offered?", False)
            todo += [(node.absent, index, level + 1, "no"), (node.present, index, level + 1, "yes")]
        index += 1


def heading_of(rank: int, weight: float | None) -> str:
    return "" if weight is None else f"Type {rank}: {weight:.1%} of customers"


def to_text(source: Trees, top: int = 5, depth: int | None = None) -> str:
    """Show trees as indented text.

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
    str

    Raises
    ------
    InputError
        If the model has no trees.

    Examples
    --------
    >>> import dfchoice as dc
    >>> print(dc.to_text(dc.Split("tea", dc.Leaf("tea"), dc.Leaf(None))))
    tea offered?
    ├─ yes: buy tea
    └─ no: buy nothing
    """
    parts = []
    for rank, (weight, tree) in enumerate(top_trees(source, top), 1):
        lines = [heading_of(rank, weight)]
        rails = list[str]()
        for node in nodes_of(tree, depth):
            if node.branch:
                rails[node.level - 1 :] = ["│  " if node.branch == "yes" else "   "]
                corner = "├─" if node.branch == "yes" else "└─"
                lines.append(f"{''.join(rails[:-1])}{corner} {node.branch}: {node.text}")
            else:
                lines.append(node.text)
        parts.append("\n".join(filter(None, lines)))
    return "\n\n".join(parts)


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'


def to_dot(source: Trees, top: int = 5, depth: int | None = None) -> str:
    """Show trees in the DOT language of Graphviz.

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
    str

    Raises
    ------
    InputError
        If the model has no trees.
    """
    lines = ["digraph forest {", '  node [shape=box, fontname="Helvetica"];']
    for rank, (weight, tree) in enumerate(top_trees(source, top), 1):
        lines += [
            f"  subgraph cluster_{rank} {{",
            f"    label={_quoted(heading_of(rank, weight))};",
        ]
        for index, node in enumerate(nodes_of(tree, depth)):
            style = ', style="rounded,filled", fillcolor="#e3eefb"' * node.is_leaf
            lines.append(f"    t{rank}_{index} [label={_quoted(node.text)}{style}];")
            if node.branch:
                lines.append(
                    f'    t{rank}_{node.parent} -> t{rank}_{index} [label="{node.branch}"];'
                )
        lines.append("  }")
    return "\n".join([*lines, "}", ""])
