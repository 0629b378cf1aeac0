"""Pydantic models of the wire: the source of the OpenAPI schema."""
