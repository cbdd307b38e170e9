"""The Markov chain choice model for dfchoice."""

from dfchoice_markov.model import MarkovChain

__all__ = ["MarkovChain"]
