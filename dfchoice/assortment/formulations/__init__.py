"""A choice model's revenue as the rows of an integer program. Nothing here knows an engine."""
