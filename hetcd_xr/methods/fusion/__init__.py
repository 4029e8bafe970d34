"""Fusion, the default detector. Begin with `method`, which calls the other modules in turn."""

from .method import Fusion

__all__ = ["Fusion"]
