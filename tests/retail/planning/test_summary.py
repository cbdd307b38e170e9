"""The manager's sentences, for figures that are set by hand."""

import attrs
import pytest

from dfchoice.retail.planning.result.fields import Alternative, StoreChange, Trial
from dfchoice.retail.planning.result.summary import summary_of
from dfchoice.retail.planning.uncertainty.ensemble import GainEstimate
from tests.retail.planning import chains


def store(add=(), drop=()):
    return StoreChange(add, drop, (), 1, 1000.0, 0.1, (0.0, 0.2))


def said(**changes):
    figures = {
        "stores": {"n": store(("p1",), ("p2", "p3")), "s": store((), ("p3",)), "w": store()},
        "earnings": 3000.0,
        "gain": 0.05,
        "interval": (0.02, 0.08),
        "forced": 0,
        "alternatives": (Alternative("best sellers", 3, False, 0.01, (0, 0), 0.04, (0.01, 0.07)),),
        "trial": Trial("p4", "p5", ("n", "s"), 8, 0.01, (-0.02, 0.04), 0.012, True),
    }
    return summary_of(attrs.evolve(chains.plan(), **figures | changes))


def test_a_clear_gain():
    assert tuple(filter(None, said()))[:7] == (
        "Change the assortment in 2 of 3 stores.",
        "Drop p3 (2 stores) and p2 (1 store). Add p1 (1 store).",
        "Expected change in profit: +5.0%, or +$150 a week on $3,000 today (+$7,800 a year).",
        "This is very likely a gain. With 90% confidence it lies between +2.0% and +8.0% "
        "(+$60 to +$240 a week).",
        "No change is clearly better in the other store.",
        "Filling as many places with best sellers would earn $120 a week less than this plan.",
        "Still open: whether p4 earns its place. As a trial, take it out of 2 stores for 8 weeks, "
        "with p5 in its place. That should settle it: the uncertainty would fall from ±3.0% to "
        "±1.2% of such a store's profit.",
    )


@pytest.mark.parametrize(
    ("interval", "verdict"),
    [((-0.01, 0.08), "may be a gain or a loss"), ((-0.08, -0.01), "is very likely a loss")],
)
def test_a_forced_change_is_not_called_a_gain(interval, verdict):
    sureness = said(interval=interval, forced=2).sureness
    assert sureness.startswith(f"This {verdict}.")
    assert "The rules forbid today's assortment in 2 stores" in sureness


def test_no_change():
    summary = said(
        stores={"n": store(), "s": store()}, passed_over=GainEstimate(0.02, (-0.01, 0.05))
    )
    assert summary[:4] == ("", "Keep today's assortments.", "", "")
    assert summary.sureness.endswith(
        "+2.0% of profit, but its 90% interval runs from -1.0% to +5.0%."
    )
