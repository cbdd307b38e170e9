"""A flexible base model, such as a forest: the choices that it is fitted to, and its estimator."""
