"""From a map to an area with its interval: a random sample, its file of points, the estimate."""
