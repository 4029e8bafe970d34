"""From whatever a user calls an image to a lazy pair on one grid.

Read `band`, `plan` and `pixels`, in that order: a source is described, planned, and only then read.
"""
