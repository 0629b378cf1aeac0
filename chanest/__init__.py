"""Channel estimation: `estimate` and its kin run in this process, and a `Client` asks a service the same.

Importing this package does not import the estimators. Only a call in this process does.
"""

from chanest.client import Client
from chanest.errors import ChanestError
from chanest.local import Local
from chanest.results import Bounds, Estimate, Simulation, SlotEstimate

__version__ = "0.2.0"

_local = Local()
estimate = _local.estimate
estimate_slot = _local.estimate_slot
batch = _local.batch
stream = _local.stream
simulate = _local.simulate
bounds = _local.bounds

__all__ = [
    "Bounds",
    "ChanestError",
    "Client",
    "Estimate",
    "Simulation",
    "SlotEstimate",
    "batch",
    "bounds",
    "estimate",
    "estimate_slot",
    "simulate",
    "stream",
]
