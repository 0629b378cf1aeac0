"""`chanest simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import layout_flags as flags
from app.cli.failure import fail, failures_reported
from app.errors import RequestError


def _of_slots(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Slots")


def simulate(
    spec: Annotated[Path | None, typer.Argument(help="A body for POST /simulate. Flags replace its fields.")] = None,
    profile: Annotated[str | None, typer.Option(help="A standard's profile, such as EVA or TDL-A.")] = None,
    rms_delay_spread_s: Annotated[float | None, typer.Option(help="Scales TDL-A to TDL-E.")] = None,
    path: Annotated[
        list[str] | None, typer.Option(metavar="TOA_S[:POWER_DB]", help="A Rayleigh path; repeat for more.")
    ] = None,
    layout: flags.LayoutName = None,
    param: flags.Params = None,
    spacing_hz: flags.SpacingHz = None,
    start: flags.Start = None,
    step: flags.Step = None,
    count: flags.PilotCount = None,
    antennas: Annotated[int | None, typer.Option(help="1 by default.")] = None,
    snr_db: Annotated[float | None, typer.Option(help="Per pilot and antenna; no noise by default.")] = None,
    frames: Annotated[int | None, typer.Option(help="1 by default.")] = None,
    seed: Annotated[int | None, typer.Option(help="0 by default.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each request and truth to a file, instead of printing.")
    ] = None,
    signal: Annotated[str | None, _of_slots("Make slots with this reference signal; see --param.", "NAME")] = None,
    resource_blocks: Annotated[int | None, _of_slots("The grid's width.")] = None,
    modulation: Annotated[str | None, _of_slots("Of the data: qpsk to 256qam.", "NAME")] = None,
    max_doppler_hz: Annotated[float | None, _of_slots("Of Jakes' spectrum.")] = None,
    phase_noise_rad: Annotated[float | None, _of_slots("The deviation of the phase's step to the next symbol.")] = None,
    neighbour: Annotated[
        list[str] | None, _of_slots("Its fields, such as 'power_db=-3 blocks=0..7'; repeat for more.", "FIELDS")
    ] = None,
    data_aided: Annotated[bool | None, _of_slots("Goes into the requests.")] = None,
) -> None:
    """Make seeded frames, ready to post to /estimate, with their true channels."""
    from app.cli.notices import print_notice
    from app.settings import Limits
    from app.simulation import simulator
    from app.wire.decoding import decode, sniff
    from chanest.encoding import Encoding, encode

    with failures_reported():
        limits = Limits()
        message = {}
        if spec is not None:
            body = spec.read_bytes()
            if not isinstance(message := decode(body, sniff(body), limits), dict):
                fail(f"{spec} should hold an object, like the body of POST /simulate.")
        if snr_db is not None:
            message.pop("noise_variance", None)
        of_slots = flags.given(
            resource_blocks=resource_blocks,
            modulation=modulation,
            max_doppler_hz=max_doppler_hz,
            phase_noise_rad=phase_noise_rad,
            neighbours=[_neighbour(text) for text in neighbour] if neighbour else None,
            data_aided=data_aided,
        )
        if signal is None:
            message |= flags.given(layout=flags.layout_from_flags(layout, param, spacing_hz, start, step, None))
        else:
            flags.refuse_beside_signal(layout, start, step, count)
            message["signal"] = flags.signal_from_flags(signal, param, spacing_hz)
        if of_slots and "signal" not in message:
            fail(f"Only slots have {' and '.join(of_slots)}. Give --signal.")
        message |= of_slots | flags.given(
            pilot_count=count,  # Not every layout has a field `count`.
            channel=_channel(profile, rms_delay_spread_s, path),
            antennas=antennas,
            snr_db=snr_db,
            frames=frames,
            seed=seed,
        )
        if "channel" not in message or not message.keys() & {"layout", "signal"}:
            fail("Give a layout (--layout, or --spacing-hz and --start) and a channel (--profile or --path).")
        reply = simulator.simulate(message, limits)
        for entry in reply["warnings"]:
            print_notice(entry)
        if out is None:
            typer.echo(encode(reply, Encoding.JSON))
            return
        out.mkdir(parents=True, exist_ok=True)
        for index, frame in enumerate(reply["frames"]):
            for part, content in frame.items():
                (out / f"{part}-{index:04}.json").write_bytes(encode(content, Encoding.JSON))
        typer.echo(f"Wrote {2 * len(reply['frames'])} files to {out}: a request and a truth for each frame.")


def _channel(profile: str | None, rms_delay_spread_s: float | None, paths: list[str] | None) -> dict[str, Any] | None:
    if profile is not None:
        if paths:
            fail("Give --profile or --path, not both.")
        return {"type": "profile", "name": profile, "rms_delay_spread_s": rms_delay_spread_s}
    if rms_delay_spread_s is not None:
        fail("--rms-delay-spread-s needs --profile.")
    if not paths:
        return None
    toa_s, powers_db = zip(*map(_path, paths), strict=True)
    return {"type": "paths", "toa_s": toa_s, "powers_db": powers_db}


def _neighbour(text: str) -> dict[str, object]:
    try:
        return dict(map(flags.key_and_value, text.split()))
    except RequestError:
        fail(f"--neighbour is {text!r}, but should be KEY=VALUE with spaces between, such as 'power_db=-3 ports=2'.")


def _path(text: str) -> tuple[float, float]:
    toa_s, _, power_db = text.partition(":")
    try:
        return float(toa_s), float(power_db or 0)
    except ValueError:
        fail(f"--path is {text!r}, but should be seconds and, if wanted, decibels, such as 570e-9:-6.")
