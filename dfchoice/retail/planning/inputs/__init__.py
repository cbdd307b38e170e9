"""The validated inputs of a plan: today's assortments, the margins and each store's rules."""
