"""The ranking model, by column generation (van Ryzin and Vulcano 2015)."""

import functools
import math

from dfchoice.core.checks import positive, whole
from dfchoice.core.run import ProgressCallback
from dfchoice.data.choices import ChoiceData
from dfchoice.estimation.columns.generation import (
    generate_columns,
    pricing_problem,
    starting_trees,
    tree_limit,
)
from dfchoice.estimation.columns.masters.common import MIN_GAIN, Stop
from dfchoice.estimation.columns.pricers.chain import PricerChain
from dfchoice.estimation.columns.pricers.dynamic import DynamicPricer
from dfchoice.estimation.columns.pricers.insertion import InsertionPricer
from dfchoice.estimation.columns.pricers.protocol import PricerFactory
from dfchoice.estimation.result import FitResult
from dfchoice.estimation.run import Run
from dfchoice.models.convert import to_ranking
from dfchoice.models.forest import forest_of
from dfchoice.models.lattice import ranking_lattice

_MOST_ARCS = 150_000  # of the lattice of rankings. That allows any length for 14 products.


def fit_ranking(
    data: ChoiceData,
    *,
    loss: str = "likelihood",
    max_length: int | None = None,
    max_trees: int | None = None,
    tolerance: float = 1e-6,
    time_limit: float | None = None,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> FitResult:
    """Rankings of at most max_length products: exact while their lattice is small, else greedy."""
    max_trees, time_limit = tree_limit(max_trees, time_limit)
    run = Run(time_limit, progress)
    n_products = len(data.products)
    length = n_products if max_length is None else whole(max_length, "max_length", 1)
    problem = pricing_problem(data, loss, length + 1, None, seed, run)
    exact = sum(math.comb(n_products, k) * k for k in range(min(problem.depth, 30))) <= _MOST_ARCS
    pricer: PricerFactory = InsertionPricer
    if exact:
        pricer = functools.partial(DynamicPricer, lattice=ranking_lattice(n_products, length))
    stop = Stop(positive(tolerance, "tolerance"), 0.0 if exact else MIN_GAIN)
    start = starting_trees(data, problem, None, loss, run)
    chain = PricerChain(problem, pricer, exact=False)
    fit_unlimited = functools.partial(generate_columns, data, loss, start, chain, stop)
    if max_trees is None:
        trees = fit_unlimited(run)
    else:
        from dfchoice.estimation.columns.branching.limit import limit_trees

        trees = limit_trees(data, loss, max_trees, start, fit_unlimited, chain, stop.gap, run)
    settings = {
        "loss": loss,
        "max_length": max_length,
        "max_trees": max_trees,
        "tolerance": stop.gap,
    }
    model = to_ranking(forest_of(data.products, trees.items()))
    return run.result(model, data, settings, pricers=chain.stats)
