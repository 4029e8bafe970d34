"""Segmentations on the scene's lattice, and features of their superpixels."""
