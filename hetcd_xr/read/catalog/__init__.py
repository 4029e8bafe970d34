"""From a place and a date to a pair, through a STAC catalog."""
