"""Reaching files wherever they lie: one policy for retries, credentials and secrets."""
