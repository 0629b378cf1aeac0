"""What real radios do to pilots: one protocol, one registry, and a file for each impairment."""
