"""A finished plan: its fields, its summary, its what-ifs and its file. None of it needs SciPy."""
