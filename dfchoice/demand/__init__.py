"""Learning demand from a till log. docs/demand.md describes the steps; `fit` runs them."""
