"""The Markov chain model on SCIP."""

from typing import Any

import numpy as np
import pyscipopt

import dfchoice as dc
from dfchoice_markov.model import Array, MarkovChain, passages, visits

_MOST_VISITS = 1e5  # with more, SCIP's tolerance on them is as large as a purchase probability


def formulate_markov(context: dc.FormulationContext, model: MarkovChain, revenues: Array) -> Any:
    """Balance of flow: all who visit a product buy it if it is offered, and else move on.

    Each variable is a part of the most that it can be, and each row is in units of its product's
    most visits. So a rare product's row is as well scaled as any other.
    """
    scip = context.scip
    size = len(model.products)
    nothing = np.zeros((1, size), dtype=np.bool_)
    most_visits = np.maximum(
        visits(model.arrivals, passages(model.transitions, nothing))[0], 1e-300
    )
    if most_visits.max() > _MOST_VISITS:
        raise dc.InputError(
            "customers of this Markov chain hardly ever leave, which SCIP cannot follow; optimize "
            "it by 'enumerate' or 'tabu'"
        )
    most_sales = np.minimum(most_visits, 1)
    # A flow below SCIP's tolerance is left out. Presolving can mistake it, and lose the optimum.
    faint = scip.getParam("numerics/feastol") / 10
    buy, move = ([scip.addVar(ub=1) for _ in range(size)] for _ in range(2))
    for j, offered in enumerate(context.offer):
        context.checkpoint()
        parts = model.transitions[:, j + 1] * most_visits / most_visits[j]
        inflow = pyscipopt.quicksum(
            float(parts[i]) * move[i] for i in np.flatnonzero(parts >= faint)
        )
        arriving = float(model.arrivals[j + 1] / most_visits[j])
        bought = float(most_sales[j] / most_visits[j]) * buy[j]
        scip.addCons(bought + move[j] - inflow == arriving * (arriving >= faint))
        scip.addCons(buy[j] <= offered)
        scip.addCons(move[j] <= 1 - offered)
    earnings = (revenues * most_sales).tolist()
    return pyscipopt.quicksum(earning * part for earning, part in zip(earnings, buy, strict=True))
