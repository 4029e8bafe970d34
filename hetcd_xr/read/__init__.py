"""From whatever a user calls an image to a lazy pair on one grid."""
