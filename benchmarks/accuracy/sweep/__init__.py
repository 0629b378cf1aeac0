"""Random legal requests, each held to the error that its reply claims."""
