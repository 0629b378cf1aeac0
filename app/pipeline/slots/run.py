"""A slot's job through the receiver."""

from app.pipeline.replies import Reply
from app.pipeline.slots.prepare import SlotJob
from app.pipeline.slots.report import slot_reply
from app.receiver.data.grid import DataGrid
from app.receiver.parts import receive_parts
from app.receiver.ports.near_miss import SEARCHED_ANTENNAS, mismatch_notice
from app.receiver.receive import Reception
from app.receiver.settings import Memory


def run_slot(job: SlotJob, memory: Memory | None, spared_s: float) -> tuple[Reply, Memory | None]:
    """The reply, and what a tracked stream should remember."""
    recipe, pilots, scale = job.recipe, job.reduction.pilots, job.reduction.received_scale
    data = DataGrid(
        values=job.grid,
        scale=scale,
        calibration=None if recipe.calibration is None else recipe.calibration.shapes,
        is_lost=job.reduction.is_lost,
        signal=recipe.mapped,
        modulation=recipe.modulation,
        is_read=recipe.reads_data,
        wanted_symbols=recipe.symbols,
        known=job.known,
        is_data_aided=recipe.is_data_aided,
        wants_covariance=recipe.wants_covariance,
        candidate=None
        if job.candidate is None
        else job.candidate[pilots.is_live] / job.reduction.scales[..., None, None],
    )
    if not pilots.is_live.any():
        return slot_reply(job, Reception.of_silence(data)), memory
    reception = receive_parts(pilots, recipe.receiver, memory, data, spared_s)
    if reception.is_empty:
        grid = job.grid[pilots.is_live][:SEARCHED_ANTENNAS]
        reception.notices.insert(0, mismatch_notice(recipe.signal, grid, scale, recipe.receiver.window_s))
    return slot_reply(job, reception), reception.memory
