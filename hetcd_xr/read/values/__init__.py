"""What an image's stored values mean: calibration, fill, and bands that measure nothing."""
