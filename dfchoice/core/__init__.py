"""What every layer shares: errors, labels, clocks, registries, result rows and SCIP set-up."""
