"""The image matching behind co-registration, which `read/align` runs on sampled windows."""
