"""Judging a result: scores, figures and truths."""
