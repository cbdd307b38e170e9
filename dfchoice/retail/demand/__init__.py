"""Learning demand from a till log. docs/methods.md describes the steps; `fit` runs them."""
