"""The plain ways of doing each job, as the literature or a first attempt would have them."""

import itertools
from collections import defaultdict

import numpy as np
import pyscipopt
from scipy import optimize, sparse

import dfchoice as dc


def flow_lp(data, depth):
    """The least L1 error, by one variable per lattice arc on SciPy's HiGHS."""
    offered, (m, n) = data.offered, data.offered.shape
    states = {}
    for k in range(min(depth, n + 1)):
        for checked in itertools.combinations(range(n), k):
            for sides in itertools.product([False, True], repeat=k):
                states[frozenset(zip(checked, sides, strict=True))] = len(states)
    cells = np.column_stack([np.ones(m, bool), offered])
    row_of = np.cumsum(cells).reshape(cells.shape) - 1 + len(states)
    arcs = []  # the rows with +1, and the rows with -1
    for state, row in states.items():
        arrives = np.ones(m, bool)
        for p, side in state:
            arrives &= offered[:, p] == side
        arcs += [
            ([row, *row_of[arrives, o]], []) for o in (0, *(p + 1 for p, side in state if side))
        ]
        for p in set(range(n)) - dict(state).keys() if len(state) + 1 < depth else ():
            arcs.append(([row], [states[state | {(p, side)}] for side in (False, True)]))
    trees = len(arcs)
    arcs += [pair for row in row_of[cells] for pair in (([row], []), ([], [row]))]
    rows = [row for plus, minus in arcs for row in plus + minus]
    signs = [sign for plus, minus in arcs for sign in [1] * len(plus) + [-1] * len(minus)]
    matrix = sparse.csc_array((signs, rows, np.cumsum([0] + [len(a) + len(b) for a, b in arcs])))
    target = np.concatenate([[1], np.zeros(len(states) - 1), data.shares[cells]])
    costs = np.arange(len(arcs)) >= trees
    return optimize.linprog(costs, A_eq=matrix, b_eq=target, method="highs-ipm").fun / m


def leaves(forest):
    """Per leaf: its tree, the positions that must be present and absent, and its option."""
    position = {label: k for k, label in enumerate(forest.products)}
    for index, tree in enumerate(forest.trees):
        todo = [(tree, [], [])]
        while todo:
            node, present, absent = todo.pop()
            if isinstance(node, dc.Leaf):
                yield index, present, absent, position.get(node.choice, -1) + 1
            else:
                p = position[node.product]
                todo += [
                    (node.present, [*present, p], absent),
                    (node.absent, present, [*absent, p]),
                ]


def predict_by_leaves(listed, weights, offered):
    shares = np.zeros((len(offered), offered.shape[1] + 1))
    for tree, present, absent, option in listed:
        arrives = offered[:, present].all(axis=1) & ~offered[:, absent].any(axis=1)
        shares[arrives, option] += weights[tree]
    return shares


def _solve(build, n, max_size, seconds):
    scip = pyscipopt.Model()
    scip.hideOutput()
    x = [scip.addVar(vtype="B") for _ in range(n)]
    if max_size:
        scip.addCons(pyscipopt.quicksum(x) <= max_size)
    scip.setObjective(pyscipopt.quicksum(build(scip, x)), "maximize")
    scip.setParam("limits/time", seconds)
    scip.optimize()
    return scip.getStatus() == "optimal", scip.getPrimalbound(), scip.getDualbound()


def product_mio(model, revenues, max_size, seconds):
    """ProductMIO of Akchen and Mišić on default SCIP: (proven, value, bound)."""

    def build(scip, x):
        by_tree, needs = defaultdict(list), defaultdict(list)
        for tree, present, absent, option in leaves(dc.to_forest(model)):
            y = scip.addVar()
            by_tree[tree].append(y)
            for key in (*((tree, p, True) for p in present), *((tree, p, False) for p in absent)):
                needs[key].append(y)
            yield model.weights[tree] * (0, *revenues)[option] * y
        for ys in by_tree.values():
            scip.addCons(pyscipopt.quicksum(ys) == 1)
        for (_, p, side), ys in needs.items():
            scip.addCons(pyscipopt.quicksum(ys) <= (x[p] if side else 1 - x[p]))

    return _solve(build, len(revenues), max_size, seconds)


def big_m_logit(model, revenues, max_size, seconds):
    """The textbook linearization of the latent-class model on default SCIP."""

    def build(scip, x):
        for weight, attraction in zip(model.weights, np.exp(model.utilities), strict=True):
            y, z = scip.addVar(ub=1), [scip.addVar() for _ in x]
            scip.addCons(
                y + pyscipopt.quicksum(v * z_j for v, z_j in zip(attraction, z, strict=True)) == 1
            )
            for x_j, z_j, v, r in zip(x, z, attraction, revenues, strict=True):
                scip.addConss([z_j <= x_j, z_j <= y, y - z_j <= 1 - x_j])
                yield weight * r * v * z_j

    return _solve(build, len(revenues), max_size, seconds)


def top_earners(sales, margins, sizes):
    """Each store's products by margin x rate of sale, which is shrunk towards the chain's.

    A product counts as on the shelf in the weeks in which it sold. sizes is {store: limit}.
    """
    sold, weeks = (
        sales.pivot_table("quantity", "store", "product", how, fill_value=0)
        for how in ("sum", "count")
    )
    size = 1 + 0 * sold.sum(axis=1)
    for _ in range(5):
        popularity = sold.sum() / (size @ weeks)
        size = sold.sum(axis=1) / (weeks @ popularity)
    expected = np.outer(size, popularity)
    earned = expected * (sold + 10) / (expected * weeks + 10) * [margins[x] for x in sold]
    return {store: earned.loc[store].nlargest(limit).index for store, limit in sizes.items()}


def nested_logit(log, kinds):
    """A nested logit with a strength for each kind, and free tastes for each store and product.

    It is fitted to which product was bought, on the assortments that the log infers. The result
    gives the shares of the purchases (rows x N) for a store's position and its assortments.
    """
    members = 1.0 * (np.asarray(kinds)[:, None] == np.unique(kinds))
    stores, periods = np.nonzero(log.units.any(axis=2))
    units, offered = log.units[stores, periods], log.offered[stores, periods]
    by_store = 1.0 * (np.arange(len(log.stores))[:, None] == stores)
    totals, of_kinds = units.sum(axis=1, keepdims=True), units @ members
    # A wide prior only holds the tastes for products that a store never lists.
    exposure = by_store @ (offered * totals)
    usual = np.log((units.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + 0.5))
    unit = np.append((by_store @ units + 1) ** -0.5, 10 * (of_kinds.sum(axis=0) + 1) ** -0.5)

    def unpack(point):
        tastes, strengths = np.split(point * unit, [-members.shape[1]])
        return tastes.reshape(len(log.stores), -1), 1 - strengths

    def terms(tastes, dissimilarities, rows, assortments):
        # A kind's pull is relative to its usual one, so that strengths and tastes hardly interact.
        pulls = assortments * np.exp(usual + tastes[rows])
        sums = pulls @ members + 1e-300
        levels = np.log(sums / references[rows]) * (sums > 1e-200)
        kind_shares = references[rows] * np.exp(dissimilarities * levels) * (sums > 1e-200)
        return pulls / (sums @ members.T), kind_shares / kind_shares.sum(axis=1)[:, None], levels

    references = exposure / (by_store @ totals + 1e-300) * np.exp(usual) @ members + 1e-9

    def loss(point):
        tastes, dissimilarities = unpack(point)
        within, kind_shares, levels = terms(tastes, dissimilarities, stores, offered)
        shares = within * (kind_shares @ members.T)
        excess = totals * kind_shares - of_kinds
        by_utility = within * ((of_kinds + dissimilarities * excess) @ members.T) - units
        value = -np.vdot(units, np.log(shares + 1e-300)) + np.vdot(tastes, tastes) / 50
        gradient = np.append(by_store @ by_utility + tastes / 25, -(excess * levels).sum(axis=0))
        return value, gradient * unit

    bounds = [(None, None)] * exposure.size + [(0, 0.95 / x) for x in unit[exposure.size :]]
    found = optimize.minimize(loss, 0 * unit, jac=True, method="L-BFGS-B", bounds=bounds)
    assert found.success, found.message

    def shares(store, assortments):
        within, kind_shares, _ = terms(*unpack(found.x), [store] * len(assortments), assortments)
        return within * (kind_shares @ members.T)

    return shares
