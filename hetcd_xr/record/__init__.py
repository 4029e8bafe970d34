"""What a run was made from, and the commands that repeat it."""
