"""A table for each kind of file, and for data frames."""
