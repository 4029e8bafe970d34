"""Grids, and results as labelled arrays on them."""
