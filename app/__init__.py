"""The chanest service."""
