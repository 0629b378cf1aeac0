// Live tracking: simulated, drifting frames through WS /stream.
import { call, openStream } from "./api.js";
import { chart } from "./chart.js";
import { byId, swatch } from "./dom.js";
import { extent } from "./signal.js";

const FRAMES = 120;
const PAUSE_MS = 120;
let running = null;

export const isStreaming = () => running !== null;

export function stopStream(why = "Stopped.") {
  if (!running) return;
  running.socket?.close();
  running = null;
  byId("stream").textContent = "Start";
  byId("stream-state").textContent = why;
}

function plot(frames, points, { name, colour }) {
  const delays = frames.map(({ truth }) => truth.toa_s[0].map((s) => s * 1e9));
  const [low, high] = extent([...delays.flat(), ...points.map(([, ns]) => ns)]);
  const truths = delays[0].map((_, k) => ({ kind: "line", colour: "truth", points: delays.map((ns, n) => [n, ns[k]]) }));
  byId("track-key").replaceChildren(swatch("truth", "truth"), swatch(name, colour));
  chart(byId("track"), {
    height: 220,
    across: { label: "Frame", range: [0, FRAMES] },
    up: { label: "Delay, ns", range: [low - 0.1 * (high - low), high + 0.1 * (high - low)] },
    series: [...truths, { kind: "dots", colour, points }],
  });
}

export async function startStream(simulation, drift_s, estimator) {
  const run = (running = {});
  const stop = (why) => running === run && stopStream(why);
  byId("stream").textContent = "Stop";
  byId("stream-state").textContent = "Starting…";
  const drifting = { frames: FRAMES, drift_s_per_frame: drift_s / FRAMES, output: { subcarriers: [] } };
  const { frames } = await call("simulate", { ...simulation, ...drifting }).catch(({ message }) => stop(message) ?? {});
  if (running !== run) return;
  const socket = (run.socket = openStream());
  const send = (message) => running === run && socket.send(JSON.stringify(message));
  const points = [];
  let next = 0;
  socket.onopen = () => send({ configure: { track: true, estimator: estimator.name } });
  socket.onclose = () => stop("The service closed or refused the stream.");
  socket.onmessage = ({ data }) => {
    if (running !== run) return;
    const reply = JSON.parse(data);
    if (reply.error) return stop(reply.error.message);
    if (!reply.configured) {
      points.push(...reply.toa_s[0].slice(0, reply.num_paths[0]).map((s) => [reply.id, s * 1e9]));
      byId("stream-state").textContent =
        `Frame ${next} of ${FRAMES}. Paths: ${reply.num_paths[0]}. Time: ${(reply.compute_s * 1e3).toFixed(1)} ms.`;
    }
    plot(frames, points, estimator);
    if (next === FRAMES) return stop(`Finished, after ${FRAMES} frames.`);
    // One frame at a time, so that a slow service builds up no queue.
    setTimeout(send, PAUSE_MS, { ...frames[next++].request, estimator: estimator.name });
  };
}
