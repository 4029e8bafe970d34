"""A result as pictures: reduced to a screen's size, and drawn with Matplotlib."""
