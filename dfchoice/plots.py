"""Plots, with the ``plot`` extra. Each returns a Matplotlib figure that pyplot does not track."""

from dfchoice.reporting.plots import convergence, effects, predictions, study, trees

__all__ = ["convergence", "effects", "predictions", "study", "trees"]
