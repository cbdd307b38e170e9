"""The entry points: one module for each built-in ``method`` of ``fit``."""
