"""Sparse systems on the pixel grid, solved tile by tile to the global optimum."""
