"""Frames of a batch or a stream share work, and must come out as if they had shared none."""

import asyncio
import json
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from websockets.sync.client import connect

from app.api.admission import Admission
from app.api.budget import Client
from app.api.inbox import Inbox
from app.api.link import Message
from app.api.service import Service
from app.estimators import Estimate
from app.estimators.registry import load_registry
from app.estimators.scs_fri import ScsFri
from app.models.request import Defaults
from app.numerics.delay.residual import Leftover
from app.pipeline import Pipeline
from app.pipeline.batch import finish_block, prepare_batch
from app.settings import Settings
from tests.channels import DELAYS_S, GAINS, PAPER, WIDE, gaussian
from tests.wire import dumps, pack, unpack


def mixed_frames(rng):
    """Runs of like frames, each with its own delays and scale; and those delays, where the frame is sparse."""
    frames, truths = [], []
    for kind in ["plain", "noise", "order", "dead", "gap", "silent", "diffuse", "single", "output", "bad", "plain"]:
        for _ in range(20 if kind == "plain" else 4):
            delays_s, scale = DELAYS_S + rng.uniform(-5e-8, 5e-8, 3), 10 ** rng.uniform(-3, 3)
            pilots = scale * PAPER.pilots(delays_s, GAINS, 1e-5, rng)
            frames.append(
                {"id": len(frames), "pilots": pilots}
                | {
                    "noise": {"noise_variance": 1e-5 * scale**2},
                    "order": {"num_paths": 3},
                    "dead": {"pilots": pilots * [[1], [0]]},
                    "gap": {"pilots": pilots * (np.arange(63) != 7)},
                    "silent": {"pilots": 0 * pilots},
                    "diffuse": {"pilots": PAPER.pilots(np.linspace(0, 1.5e-6, 90), gaussian(rng, 2, 90), 0.1, rng)},
                    "single": {"pilots": pilots[:1]},
                    "output": {"output": {"subcarriers": [0, len(frames) // 2]}},
                    "bad": {"pilots": pilots[:, 1:]},
                }.get(kind, {})
            )
            truths.append(None if kind in ("silent", "diffuse", "bad") else delays_s)
    return frames, truths


@pytest.mark.parametrize(("write", "read"), [(pack, unpack), (dumps, json.loads)])
def test_a_batch_gives_each_frame_its_own_reply(http, rng, write, read):
    frames, truths = mixed_frames(rng)
    reply = http.post("/estimate/batch", content=write({"defaults": PAPER.settings, "requests": frames}))
    assert int(reply.headers["content-length"]) == len(reply.content) > 1 << 20  # Large enough to go in chunks.
    for frame, delays_s, result in zip(frames, truths, read(reply.content)["results"], strict=True):
        alone = read(http.post("/estimate", content=write(PAPER.settings | frame)).content)
        np.testing.assert_equal(result | {"compute_s": 0}, alone | {"compute_s": 0})
        if delays_s is not None:
            assert abs(np.array(result["toa_s"][0]) - delays_s[:, None]).min(1).max() < 2e-10


def test_only_like_frames_start_together(rng):
    blocks = prepare_batch(Pipeline(), {"defaults": PAPER.settings, "requests": mixed_frames(rng)[0]})
    sizes = [len(block) if isinstance(block, list) else "error" for block in blocks]
    assert sizes == [16, 4, 4, 4, 4, 4, 1, 1, 1, 1, 4, 4, 2, 2, *["error"] * 4, 16, 4]


def test_a_frames_settings_and_shape_do_not_reach_the_next():
    pipeline, pilots = Pipeline(), PAPER.pilots(DELAYS_S, GAINS)
    series = pipeline.start_series(Defaults.parse(PAPER.settings | {"noise_variance": 1e-6}))
    frames = [{}, {"output": {"subcarriers": [0]}, "noise_variance": 1e-4}, {}, {"pilots": pilots[:1]}, {}]
    replies = [pipeline.estimate({"pilots": pilots} | frame, series) for frame in frames]
    assert [reply["frequency_response"].shape for reply in replies] == [(2, 497), (2, 1), (2, 497), (1, 497), (2, 497)]
    assert [reply["noise_variance"].tolist() for reply in replies[1:4]] == [[1e-4] * 2, [1e-6] * 2, [1e-6]]


@pytest.mark.parametrize(
    ("fault", "field"),
    [({"id": value}, "id") for value in (1.5, 2**64, "x" * 1025, {}, [1])]
    + [({"pilots": value}, "pilots") for value in (None, [], "x", [1.0] * 63, np.full((2, 63), np.inf, complex))]
    + [({"pilot": 1}, "pilot")],
)
def test_a_frame_after_a_good_one_is_checked_in_full(fault, field):
    good = {"pilots": PAPER.pilots(DELAYS_S, GAINS)}
    first, refusal = prepare_batch(Pipeline(), {"defaults": PAPER.settings, "requests": [good, good | fault]})
    assert (len(first), refusal["error"]["field"]) == (1, field)


def test_frames_with_no_settings_keep_their_ids():
    frames = [{"id": value, "pilots": PAPER.pilots(DELAYS_S, GAINS)} for value in ("a", 0, None, "", 3.0, [])]
    (block,) = prepare_batch(Pipeline(), {"defaults": PAPER.settings, "requests": frames})
    assert [repr(job.id) for job in block] == ["'a'", "0", "None", "''", "3", "None"]


class Silent(ScsFri):
    name = "plug-in"

    def estimate(self, observation, options):
        return Estimate(np.zeros((2, 497)))


class BadStart(Silent):
    def start_together(self, observations, options):
        raise ZeroDivisionError


class ShortStart(Silent):
    def start_together(self, observations, options):
        return super().start_together(observations[1:], options)


class BadLeftover(Silent):
    def estimate(self, observation, options):
        return Estimate(np.zeros((2, 497)), leftover=Leftover.nothing(np.ones(1)))


def three_frames_through(plug_in):
    registry = load_registry()
    registry.add(plug_in())
    pipeline = Pipeline(registry)
    (block,) = prepare_batch(pipeline, {"requests": [PAPER.request(DELAYS_S, GAINS, estimator="plug-in")] * 3})
    return finish_block(pipeline, block, 10)


@pytest.mark.parametrize("plug_in", [Silent, BadStart, ShortStart])
def test_a_plug_ins_own_estimate_answers_a_batch(plug_in):
    assert [abs(reply["frequency_response"]).max() for reply in three_frames_through(plug_in)] == [0] * 3


def test_a_plug_ins_leftover_is_checked():
    assert [reply["error"]["code"] for reply in three_frames_through(BadLeftover)] == ["estimator_failed"] * 3


def test_a_client_may_send_far_more_than_the_sockets_hold_before_it_reads(server):
    count, pilots = 600, WIDE.pilots(DELAYS_S, np.tile(GAINS, (2, 1)))  # 23 MB out, and twice that back.
    with connect(server.stream_url, proxy=None, compression=None) as stream:
        messages = [pack({"configure": WIDE.settings}), *(pack({"id": n, "pilots": pilots}) for n in range(count))]
        sender = threading.Thread(target=lambda: list(map(stream.send, messages)), daemon=True)
        sender.start()
        sender.join(30)
        if sender.is_alive():
            stream.socket.shutdown(2)
            pytest.fail("The service stopped reading.")
        replies = [unpack(stream.recv(30)) for _ in messages][1:]
    assert [reply["id"] for reply in replies] == list(range(count))
    assert_allclose(replies[-1]["toa_s"][0], DELAYS_S, rtol=0, atol=1e-12)


def test_inboxes_are_bounded_each_and_together():
    class Endless:
        count = 0

        async def receive(self):
            self.count += 1
            return Message(bytes(100_000), False)

    async def accepted(inbox):
        filling = asyncio.create_task(inbox.fill(link := Endless()))
        for _ in range(50):
            await asyncio.sleep(0)
        filling.cancel()
        await asyncio.wait([filling])
        return link.count

    async def fill():
        settings = Settings(max_buffered_bytes=16 * 500_000)
        service = Service(settings, None, None, Admission(settings))
        inboxes = [Inbox(service, Client(pytest.fail)) for _ in range(25)]
        counts = [await accepted(inbox) for inbox in inboxes]
        for inbox in inboxes:
            inbox.close()
        return [counts[0], counts[-1], await accepted(Inbox(service, Client(pytest.fail)))]

    # With the pool full, a stream still gets one small message, and reads the next before it waits.
    assert asyncio.run(fill()) == [5, 2, 5]
