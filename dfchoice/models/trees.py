"""Purchase decision trees, by label. Nothing here recurses, so depth has no limit.

A tree's *code* lists its nodes in preorder, present side first. With products numbered from 1,
a split on product p is p, a leaf that buys p is -p, and no purchase is 0.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import attrs

from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, Label, as_label, spelling

Code: TypeAlias = tuple[int, ...]
_Step: TypeAlias = tuple[bool, Label | None]


def _choice(value: Label | None) -> Label | None:
    return None if value is None else as_label(value)


def _product(value: Label) -> Label:
    if value is None:
        raise InputError("a split must check a product, not no purchase (Requirement 1)")
    return as_label(value)


def _as_tree(value: "Tree") -> "Tree":
    if not isinstance(value, Leaf | Split):
        raise InputError(f"a tree must be a Leaf or a Split; got {value!r}")
    return value


@attrs.frozen
class Leaf:
    """The end of a path through a tree.

    Parameters
    ----------
    choice
        The product that the customer buys, or None for nothing. It must have been found present
        on the way.
    """

    choice: Label | None = attrs.field(converter=_choice)


@attrs.frozen(eq=False, repr=False, getstate_setstate=False)
class Split:
    """A step at which the customer looks for a product.

    Parameters
    ----------
    product
        What she looks for.
    present
        The Leaf or Split that she goes on to if it is offered.
    absent
        The one if it is not.

    Raises
    ------
    InputError
        If the product is no label, or a side is no tree.
    """

    product: Label = attrs.field(converter=_product)
    present: "Tree" = attrs.field(converter=_as_tree)
    absent: "Tree" = attrs.field(converter=_as_tree)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Split) and _steps(self) == _steps(other)

    def __hash__(self) -> int:
        return hash(_steps(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return _assemble, (_steps(self),)

    def __repr__(self) -> str:
        parts: list[str] = []
        todo: list[Tree | str] = [self]
        while todo:
            node = todo.pop()
            if isinstance(node, Split):
                parts.append(f"Split({node.product!r}, ")
                todo += [")", node.absent, ", ", node.present]
            else:
                parts.append(node if isinstance(node, str) else f"Leaf({node.choice!r})")
        return "".join(parts)


Tree: TypeAlias = Leaf | Split


def _walk(tree: Tree, repair: bool) -> Iterator[_Step]:
    """Yield (is a split, label) in preorder. To repair is to skip splits already answered."""
    answers: dict[str, bool] = {}
    todo: list[Tree | tuple[str, bool | None]] = [_as_tree(tree)]
    while todo:
        node = todo.pop()
        if isinstance(node, Leaf):
            yield False, node.choice
        elif isinstance(node, tuple):
            if node[1] is None:
                del answers[node[0]]
            else:
                answers[node[0]] = node[1]
        elif not repair:
            yield True, node.product
            todo += [node.absent, node.present]
        elif (key := spelling(node.product)) in answers:
            todo.append(node.present if answers[key] else node.absent)
        else:
            yield True, node.product
            todo += [(key, None), node.absent, (key, False), node.present, (key, True)]


def _steps(tree: Tree) -> tuple[_Step, ...]:
    return tuple(_walk(tree, repair=False))


def _assemble(steps: Sequence[tuple[bool, Any]]) -> Tree:
    built: list[Tree] = []
    for is_split, label in reversed(steps):
        built.append(Split(label, built.pop(), built.pop()) if is_split else Leaf(label))
    return built[0]


def repair_tree(tree: Tree) -> Tree:
    """Remove repeated checks of a product, which a forest refuses (Chen and Mišić, Lemma 1).

    Parameters
    ----------
    tree
        Any tree.

    Returns
    -------
    Leaf or Split
        A tree that makes the same choices, and checks no product twice on a path.
    """
    return _assemble(list(_walk(tree, repair=True)))


def encode(tree: Tree, catalogue: Catalogue) -> Code:
    """The tree's code."""
    return tuple(
        0 if label is None else (catalogue.position(label) + 1) * (1 if is_split else -1)
        for is_split, label in _walk(tree, repair=False)
    )


def decode(code: Iterable[int], products: Sequence[Label]) -> Tree:
    """The tree of a code."""
    return _assemble([(node > 0, products[abs(node) - 1] if node else None) for node in code])


def ranking_code(positions: Iterable[int]) -> Code:
    """The code of the tree that buys the first of these products that it finds."""
    return (*(node for p in positions for node in (p + 1, -p - 1)), 0)
