"""A choice model inside the caller's own integer program."""
