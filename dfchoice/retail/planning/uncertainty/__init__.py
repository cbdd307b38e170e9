"""The ensemble of demand models, whose disagreement gives every interval."""
