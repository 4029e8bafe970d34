"""Trains the weights of `fusion`: ``python -m training --help``. See docs/model-card.md."""
