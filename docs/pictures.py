"""Draw the pictures of ideas.md from that page's own code. Run it from the root of the checkout."""

import re
from pathlib import Path

from matplotlib.figure import Figure

import dfchoice as dc

COLOURS = {"small": "#90cdf4", "medium": "#f6ad55", "large": "#68d391", None: "#e2e8f0"}
ASSORTMENTS = {
    "All three bags": ["small", "medium", "large"],
    "Without the large": ["small", "medium"],
    "Without the small": ["medium", "large"],
    "Without the medium": ["small", "large"],
}


def stand_of(page):
    """The forest that the page's first block of code builds."""
    names = {}
    exec(re.search(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[1], names)
    return names["stand"]


def assortments(stand):
    """A bar of shares for each assortment."""
    figure = Figure(figsize=(7.2, 2.6), layout="constrained")
    axes = figure.subplots()
    for name, assortment in ASSORTMENTS.items():
        shares = stand.probabilities(assortment)
        left = 0.0
        for option, colour in COLOURS.items():
            if share := shares.get(option):
                bars = axes.barh(name, share, left=left, color=colour, edgecolor="white")
                axes.bar_label(bars, [f"{option or 'leave'} {share:.0%}"], label_type="center")
                left += share
    axes.invert_yaxis()
    axes.set(xticks=[], xlim=(0, 1), frame_on=False)
    axes.tick_params(length=0)
    return figure


if __name__ == "__main__":
    folder = Path(__file__).parent
    stand = stand_of(folder / "ideas.md")
    dc.plots.trees(stand).savefig(folder / "forest.png", dpi=90)
    assortments(stand).savefig(folder / "shelves.png", dpi=90)
