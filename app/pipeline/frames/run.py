"""A frame's job through the receiver."""

from app.phy.layouts.regridding import onto_lattice
from app.pipeline.frames.prepare import Job
from app.pipeline.frames.report import frame_reply
from app.pipeline.replies import Reply
from app.receiver.direct import DirectFit
from app.receiver.estimating import Started
from app.receiver.receive import receive
from app.receiver.settings import Memory


def run_frame(job: Job, memory: Memory | None, spared_s: float, started: Started | None) -> tuple[Reply, Memory | None]:
    """The reply, and what a tracked stream should remember."""
    pilots, receiver, layout = job.reduction.pilots, job.recipe.receiver, job.recipe.layout
    if layout.is_on_subcarriers or not len(pilots.values):
        first = DirectFit(pilots, receiver, memory, job.observation, started)
        reception = receive(pilots, receiver, memory, spared_s, first)
    else:
        pilots, regridding = onto_lattice(layout, pilots, job.observation.most_paths)
        reception = receive(pilots, receiver, memory, spared_s)
        reception = reception._replace(channels={0: regridding.moved_back(reception.channels[0])})
    return frame_reply(job, reception), reception.memory
