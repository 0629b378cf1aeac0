"""What the routes share."""

from dataclasses import dataclass

from starlette.requests import HTTPConnection

from app.api.admission import Admission
from app.api.workers import Workers
from app.pipeline import Pipeline
from app.settings import Settings


@dataclass(frozen=True)
class Service:
    settings: Settings
    pipeline: Pipeline
    workers: Workers
    admission: Admission


def service_of(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service
