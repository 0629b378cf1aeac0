"""Compiling, caches, deadlines and small linear algebra."""
