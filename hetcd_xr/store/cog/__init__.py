"""Results as a folder of Cloud Optimized GeoTIFFs."""
