"""Bringing images onto one grid."""
