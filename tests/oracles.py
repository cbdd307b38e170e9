"""Slow, obvious solutions that share no code with the package."""

import itertools

import numpy as np
from scipy import optimize

import dfchoice as dc


def all_assortments(n):
    return np.array(list(itertools.product([False, True], repeat=n)))


def all_trees(products, depth, found=()):
    trees = [dc.Leaf(option) for option in (None, *found)]
    for p in products if depth > 1 else ():
        rest = [q for q in products if q != p]
        sides = all_trees(rest, depth - 1, (*found, p)), all_trees(rest, depth - 1, found)
        trees += [dc.Split(p, *pair) for pair in itertools.product(*sides)]
    return trees


def count_leaves(tree):
    return (
        1 if isinstance(tree, dc.Leaf) else count_leaves(tree.present) + count_leaves(tree.absent)
    )


def choose(tree, assortment):
    while isinstance(tree, dc.Split):
        tree = tree.present if tree.product in assortment else tree.absent
    return tree.choice


def table(tree, products, offered):
    """The tree's choices as an M x (N+1) table of zeros and ones."""
    picks = [choose(tree, set(itertools.compress(products, row))) for row in offered]
    return np.array([[pick == option for option in (None, *products)] for pick in picks], float)


def columns(trees, data):
    return np.unique([table(tree, data.products, data.offered).ravel() for tree in trees], axis=0)


def best_l1(matrix, data):
    """The paper's linear program over explicit columns."""
    count, cells = matrix.shape
    rows = np.block(
        [[matrix.T, np.eye(cells), -np.eye(cells)], [np.ones(count), np.zeros(2 * cells)]]
    )
    costs = np.append(np.zeros(count), np.ones(2 * cells))
    return optimize.linprog(costs, A_eq=rows, b_eq=np.append(data.shares, 1)).fun / len(
        data.offered
    )


def likelihood_range(matrix, data):
    """Lower and upper bounds on the least loss, from EM over explicit columns."""
    counts = data.counts.ravel() / data.counts.sum()
    matrix, counts = matrix[:, counts > 0], counts[counts > 0]
    weights = np.full(len(matrix), 1 / len(matrix))
    for _ in range(5000):
        weights *= matrix @ (counts / (weights @ matrix))
    loss = -counts @ np.log(weights @ matrix)
    return loss - np.log((matrix @ (counts / (weights @ matrix))).max()), loss


def random_data(n, m, seed):
    """Counts that follow no model."""
    rng = np.random.default_rng(seed)
    offered = all_assortments(n)[1 + rng.permutation(2**n - 1)[:m]]
    counts = rng.integers(0, 30, (m, n + 1)) * np.column_stack([np.ones(m), offered])
    counts[:, 0] += 1
    return dc.ChoiceData.from_arrays(offered, counts)


def forest_data(n, m, choices=20_000, seed=0):
    truth = dc.ground_truth("forest", n, seed=seed)
    return dc.draw_choices(truth, dc.draw_assortments(n, m, seed=seed), choices, seed=seed)
