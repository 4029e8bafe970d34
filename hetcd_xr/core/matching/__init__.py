"""Finding how far two images lie apart."""
