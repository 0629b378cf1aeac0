// Runs all frames of a recording through the service's stream, in order.
import { openStream, refusal } from "./api.js";
import { addressedTo, firstPilotSymbol, prepared } from "./measurement.js";
import { isSlot } from "./recording.js";

// Yields {frame, band, preview, reply} for each frame. One that is refused has only `frame` and `reply.error`.
// The signal ends it at once, without waiting for a slow frame.
export async function* sweep(frames, settings, estimator, isTracked, signal) {
  const stream = openStream();
  signal.onabort = stream.close;
  try {
    const { error } = await stream.ask({ configure: { track: isTracked, estimator: estimator.name } });
    if (error) throw refusal(error);
    for (const frame of frames) {
      const { request, band, preview, fault } = await prepared(frame, settings).catch((fault) => ({ fault }));
      if (fault) {
        yield { frame, reply: { error: fault } };
        continue;
      }
      // A frame's row in the waterfall comes from its pilots, and a slot's from one symbol of its response.
      const output = isSlot(request) ? { symbols: [firstPilotSymbol(request.signal)] } : { subcarriers: [] };
      yield { frame, band, preview, reply: await stream.ask(addressedTo(estimator.name, { ...request, output })) };
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    stream.close();
  }
}
