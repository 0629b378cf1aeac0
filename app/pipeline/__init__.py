"""Request in, reply out: check it and its cost, call the receiver, and format the reply."""

from app.pipeline.frames.prepare import Job
from app.pipeline.replies import Reply
from app.pipeline.run import Pipeline, Series, id_of
from app.pipeline.track import Track

__all__ = ["Job", "Pipeline", "Reply", "Series", "Track", "id_of"]
