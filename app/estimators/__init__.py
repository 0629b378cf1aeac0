"""Estimators, and all that a plug-in needs to import."""

from app.errors import RequestError
from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Estimator, Options, Paths, TrackingEstimator
from app.notices import Note, Notice
from app.numerics.delay.spread import FirstArrival

__all__ = [
    "Estimate",
    "Estimator",
    "FirstArrival",
    "Note",
    "Notice",
    "Observation",
    "Options",
    "Paths",
    "RequestError",
    "TrackingEstimator",
]
