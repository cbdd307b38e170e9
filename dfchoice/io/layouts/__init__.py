"""The layouts of a table of choices (docs/data.md)."""
