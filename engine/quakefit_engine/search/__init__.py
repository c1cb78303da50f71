"""Finding the minima of the misfit."""
