"""Branch-and-price for the best forest of at most K trees. search.py explains the method."""
