"""Column generation: a master weighs the trees at hand, and a pricer looks for better ones."""
