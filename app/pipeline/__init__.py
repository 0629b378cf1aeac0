"""Request in, reply out: prepare a job, run it, report on it. Every door comes through here."""

from app.pipeline.prepare import Job
from app.pipeline.report import Reply
from app.pipeline.run import Pipeline, Series, id_of
from app.pipeline.track import Track

__all__ = ["Job", "Pipeline", "Reply", "Series", "Track", "id_of"]
