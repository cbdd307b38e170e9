"""From a blend to one ordinary forest that predicts almost the same."""
