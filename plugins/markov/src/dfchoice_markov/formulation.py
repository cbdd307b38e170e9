"""The Markov chain model on SCIP."""

from typing import Any

import numpy as np

import dfchoice as dc
from dfchoice_markov.model import Array, MarkovChain, passages, visits


def formulate_markov(context: dc.FormulationContext, model: MarkovChain, revenues: Array) -> Any:
    """Balance of flow: all who visit a product buy it if it is offered, and else move on."""
    scip, size = context.scip, len(model.products)
    nothing = np.zeros((1, size), dtype=np.bool_)
    most = visits(model.arrivals, passages(model.transitions, nothing))[0].tolist()
    buy, move = ([scip.addVar() for _ in range(size)] for _ in range(2))
    for j, offered in enumerate(context.offer):
        context.checkpoint()
        inflow = sum(p * m for p, m in zip(model.transitions[:, j + 1].tolist(), move, strict=True))
        scip.addCons(buy[j] + move[j] - inflow == float(model.arrivals[j + 1]))
        scip.addCons(buy[j] <= min(most[j], 1) * offered)
        scip.addCons(move[j] <= most[j] * (1 - offered))
    return sum(revenue * bought for revenue, bought in zip(revenues.tolist(), buy, strict=True))
