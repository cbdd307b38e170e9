"""Finding the assortment that earns most."""
