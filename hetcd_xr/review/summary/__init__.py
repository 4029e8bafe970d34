"""Tables of what changed, what did not, and what was not seen: by zone, and of what is there."""
