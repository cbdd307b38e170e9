"""The entry points: a function for each built-in ``method`` of ``fit``."""
