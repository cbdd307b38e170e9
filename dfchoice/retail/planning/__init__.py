"""From a till log to a plan: an ensemble of models, the choice of assortments, and what-ifs."""
