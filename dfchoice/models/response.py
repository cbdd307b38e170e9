"""Pickled demand models of an earlier release look for Response in this module."""

from dfchoice.models.market import Response

__all__ = ["Response"]
