"""The regularized forest: a prior over all trees, and its tilt towards the data."""
