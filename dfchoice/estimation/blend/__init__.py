"""The default fit: families of models, their held-out errors, and thinning to one forest."""
