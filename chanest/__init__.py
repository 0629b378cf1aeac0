"""The wire encodings of chanest. This package never imports the service."""
