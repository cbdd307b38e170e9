"""Integer programs on SCIP: a formulation for each kind of model, and the search for a proof."""
