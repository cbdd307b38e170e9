"""What a plan says beside its assortments: incrementality, first moves, a trial and warnings."""
