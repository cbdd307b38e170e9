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


def all_rankings(products, length):
    """As trees."""
    trees = [dc.Leaf(None)]
    for p in products if length else ():
        rest = all_rankings([q for q in products if q != p], length - 1)
        trees += [dc.Split(p, dc.Leaf(p), tree) for tree in rest]
    return trees


def best_few_l1(matrix, data, k):
    """The least L1 error of k of these columns.

    The error is linear between the planes on which some of the weights sum to a share, or a weight
    is 0. So the best weights lie where k - 1 planes meet, and each such point is tried with all
    ordered choices of columns.
    """
    shares = data.shares.ravel()
    values = np.unique(np.concatenate([shares, 1 - shares, [0]]).round(14))
    sums = [x for x in itertools.product([0, 1], repeat=k - 1) if any(x)]
    points = [np.ones((1, 1))] * (k == 1)
    for normals in itertools.combinations(sums, k - 1) if k > 1 else ():
        if abs(np.linalg.det(normals)) > 0.5:
            first = np.linalg.solve(
                normals, np.transpose([*itertools.product(values, repeat=k - 1)])
            )
            points.append(np.vstack([first, 1 - first.sum(axis=0)]).T)
    points = np.unique(np.sort(np.vstack(points)).round(14), axis=0)
    best = np.inf
    # The error of a cell is a polynomial in the columns' zeros and ones. The last two columns of
    # all pairs are then weighed by one matrix product.
    for *others, u, v in np.pad(points[points[:, 0] >= 0], [(0, 0), (k == 1, 0)]):
        left = shares[None]
        for weight in others:
            left = (left[:, None] - weight * matrix).reshape(-1, len(shares))
        none, a, b, both = (np.abs(left - x)[:, None] for x in (0, u, v, u + v))
        errors = (matrix * (both - a - b + none) + b - none) @ matrix.T
        errors += (matrix * (a - none) + none).sum(axis=2, keepdims=True)
        best = min(best, errors.min())
    return best / len(data.offered)


def best_few_likelihood(matrix, data, k):
    """Bounds on the least loss of k of these columns, from EM on every choice of columns."""
    counts = data.counts.ravel() / data.counts.sum()
    matrix, counts = np.unique(matrix[:, counts > 0] > 0, axis=0), counts[counts > 0]
    chosen = matrix[np.array([*itertools.combinations(range(len(matrix)), min(k, len(matrix)))])]
    chosen = chosen[chosen.any(axis=1).all(axis=1)].astype(float)
    if not len(chosen):
        return np.inf, np.inf
    weights = np.full(chosen.shape[:2], 1 / chosen.shape[1])
    for _ in range(3000):
        fitted = np.einsum("sk,skc->sc", weights, chosen)
        totals = np.einsum("skc,sc->sk", chosen, counts / fitted)
        high = -np.log(fitted) @ counts
        low = high - np.log(totals.max(axis=1))
        if high.min() - low.min() < 1e-8:
            break
        alive = low <= high.min() + 1e-9
        chosen, weights = chosen[alive], (weights * totals)[alive]
    return low.min(), high.min()
