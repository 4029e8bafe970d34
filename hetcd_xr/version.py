"""The versions that every result records."""

__version__ = "0.4.0"
# Rises when stored results or unfinished runs change shape. Older ones must still open.
FORMAT_VERSION = 4
