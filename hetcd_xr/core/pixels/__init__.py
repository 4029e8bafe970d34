"""Work on pixels: stretches, filters and no-data."""
