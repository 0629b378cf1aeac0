"""Building the Docker image, and trying it."""
