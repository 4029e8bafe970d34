"""The `hetcd` command."""
