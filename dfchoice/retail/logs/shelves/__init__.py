"""What each store offered, inferred from the pattern of its sales."""
