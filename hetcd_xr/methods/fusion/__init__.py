"""Fusion, the default detector. `method` states its model."""

from .method import Fusion

__all__ = ["Fusion"]
