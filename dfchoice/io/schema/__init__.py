"""What the readers can be told: their options, and the roles of columns."""
