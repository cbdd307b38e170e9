"""What every layer shares: errors, labels, clocks, registries and SCIP set-up."""
