"""Writing results, whole or not at all, and opening them again."""
