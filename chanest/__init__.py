"""The Python client of chanest, and the wire encodings. This package never imports the service."""

from chanest.client import Client
from chanest.errors import ChanestError
from chanest.results import Bounds, Estimate, Simulation

__all__ = ["Bounds", "ChanestError", "Client", "Estimate", "Simulation"]
