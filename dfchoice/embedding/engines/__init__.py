"""Adapters that copy a formulation into an engine. None imports its engine before it is used."""
