"""What follows a detection: scores, tables, revisions, figures, pages and the live review."""
