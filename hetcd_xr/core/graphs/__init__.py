"""Graphs of superpixels, and what is solved on them."""
