"""Programs written against a release keep working, and what they stored still opens. scripts/freeze made the data."""

import csv
import importlib
import json
import pickle
import shutil
from dataclasses import fields, is_dataclass
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat
from typer.testing import CliRunner

from app.cli.main import cli
from app.estimators.registry import load_registry
from app.pipeline import Pipeline
from app.settings import Settings
from chanest import Bounds, Estimate, Simulation, SlotEstimate
from tests.promises.replaying import as_reply, in_process, over_the_wire
from tests.promises.surface import breaks, surface
from tests.promises.uncertainty import EXACT, PATH_FIELDS, assert_estimate_holds, without_widening
from tests.wire import unpack

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)

# Seeded frames and bounds have one right answer. An estimate may improve, by less than its own uncertainty: the saved
# frames are at 30 dB, where a delay's bound is 0.1 % of the delay or more, and an amplitude's is 0.005.
ESTIMATES = {"toa_s": 1e-3, "first_arrival_s": 2e-3, "mean_delay_s": 5e-3, "rms_delay_spread_s": 5e-3, "snr_db": 0.02}
ESTIMATES |= dict.fromkeys(["amplitudes", "amplitude_re", "amplitude_im", "frequency_response", "power_db"], 5e-3)
ESTIMATES |= dict.fromkeys(["toa_std_s", "amplitude_std", "error_variance", "noise_variance"], 0.1)
ESTIMATES |= {"first_arrival_std_s": 0.25}
FREE = {"compute_s", "message", "diffuse_fraction"}  # The last is rounding on these sparse channels.


def saved(name):
    return [
        pytest.param(release, entry, id=f"{release.name}-{entry.get('name') or entry['command']}")
        for release in RELEASES
        for entry in map(json.loads, (release / name).read_text().splitlines())
    ]


CASES = {
    (path.parent, case["name"]): case
    for release in RELEASES
    for path in release.glob("cases.msgpack")
    for case in unpack(path.read_bytes())
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=[f"{folder.name}-{name}" for folder, name in CASES])
CAPTURE_COMMANDS = [
    pytest.param(path.parent, line.split(), id=f"{release.name}-{line.split()[-1]}")
    for release in RELEASES
    for path in release.glob("captures/commands.txt")
    for line in path.read_text().splitlines()
]


def assert_holds(new, old, tolerances, name=""):
    """`new` has all that `old` has. Tolerances are shares of an array's largest magnitude."""
    if isinstance(old, dict) and old.keys() == {"re", "im"}:
        assert_holds([new["re"], new["im"]], [old["re"], old["im"]], tolerances, name)
    elif isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, tolerances, key)
    elif name == "warnings" and isinstance(old, list):
        assert sorted(each["code"] for each in new) == sorted(each["code"] for each in old)
    elif isinstance(old, list) and any(isinstance(item, dict) for item in old):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, tolerances, name)
    elif name in FREE:
        assert (type(new), np.shape(new)) == (type(old), np.shape(old)), name
    elif old is None or isinstance(old, str) or np.asarray(old).dtype.kind in "Uib":
        np.testing.assert_array_equal(new, old, name, strict=True)
    else:
        new, old = np.array(new, complex), np.array(old, complex)
        scale = np.nanmax(abs(old), initial=0)
        new = without_widening(name, new, old) if name in tolerances else new
        assert_allclose(new, old, rtol=0, atol=tolerances.get(name, EXACT) * scale, err_msg=name, strict=True)


@every_release
def test_routes_fields_flags_settings_and_functions_stay(release, http):
    assert breaks((release / "surface.txt").read_text().splitlines(), surface(http)) == []


def test_a_break_would_be_noticed():
    released = ["has f: argument 0 x", "needs f: x", "has A.n: type integer", "needs A.n: maximum 8"]
    assert breaks(released, [*released[::2], "needs A.n: maximum 9", "has f: keyword y", "needs g: z"]) == []
    assert breaks(released, released[1:]) == ["lost: has f: argument 0 x"]
    assert breaks(released, [*released, "needs f: y"]) == ["new: needs f: y"]
    assert breaks(released, [*released[:3], "needs A.n: maximum 7"]) == ["new: needs A.n: maximum 7"]
    for changed in ({"toa_s": [1.01e-7]}, {"toa_s": [[1e-7]]}, {"toa_s": [None]}, {}):
        with pytest.raises((AssertionError, KeyError)):
            assert_holds(changed, {"toa_s": [1e-7]}, ESTIMATES)


@every_release
def test_every_module_is_importable_under_its_released_name(release):
    for name in (release / "modules.txt").read_text().split():
        importlib.import_module(name)


@pytest.mark.parametrize(
    ("released", "current"),
    [
        ("app.api.errand:Errand", "app.api.request_context:RequestContext"),
        ("app.in_process:Door", "app.in_process:Backend"),
        ("app.cli.sources:Wishes", "app.cli.sources:Options"),
    ],
)
def test_a_renamed_class_keeps_its_released_name(released, current):
    assert resolve_name(released) is resolve_name(current)


@pytest.mark.parametrize(("release", "exchange"), saved("exchanges.jsonl"))
def test_a_saved_request_gets_its_saved_reply(release, exchange, http):
    if exchange["route"] == "/stream":
        with http.websocket_connect("/stream") as stream:
            reply = [stream.send_json(message) or stream.receive_json() for message in exchange["request"]]
    else:
        response = http.post(exchange["route"], json=exchange["request"])
        assert response.status_code == exchange["status"]
        reply = response.json()
    expected = exchange["reply"]
    if (release.name, exchange["name"]) == ("6bfaa29", "auto"):
        # On this sparse frame that release was 13 % above theory, σ² K (1 + 1 / 2P) / N, which its scs-fri met.
        noise_variance, paths, antennas, pilots = expected["noise_variance"][0], 2, 2, 24
        theory = noise_variance * paths * (1 + 1 / (2 * antennas)) / pilots
        expected = expected | {"error_variance": [theory] * antennas}
    assert_holds(reply, expected, ESTIMATES if exchange["route"].startswith(("/estimate", "/stream")) else {})


@every_release
@pytest.mark.parametrize(("route", "kind"), [("/estimate", Estimate), ("/bounds", Bounds), ("/simulate", Simulation)])
def test_saved_replies_open_in_the_client(release, route, kind):
    exchanges = map(json.loads, (release / "exchanges.jsonl").read_text().splitlines())
    replies = [entry["reply"] for entry in exchanges if entry["route"] == route and entry["status"] == 200]
    assert [kind.from_dict(reply).as_dict() for reply in replies] == replies != []


@every_release
def test_binary_requests_replies_and_pickled_results_stay(release, http):
    old = unpack((release / "reply.msgpack").read_bytes())
    new = unpack(http.post("/estimate", content=(release / "request.msgpack").read_bytes()).content)
    assert_holds(new, old, ESTIMATES)
    assert all(new[name].dtype == array.dtype for name, array in old.items() if isinstance(array, np.ndarray))
    result = pickle.loads((release / "result.pickle").read_bytes())
    np.testing.assert_equal(result.as_dict(), old)
    np.testing.assert_equal([result.toa_s, result.crb.toa_std_s], [old["toa_s"], old["crb"]["toa_std_s"]])
    assert "toa_s" in repr(result)


def read_result(path):
    if path.suffix == ".csv":
        table = np.genfromtxt(path, delimiter=",", names=True)
        return dict(enumerate(table.dtype.names)) | {name: table[name] for name in table.dtype.names}
    variables = dict(np.load(path)) if path.suffix == ".npz" else loadmat(path)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


@pytest.mark.parametrize(("release", "run"), saved("commands.jsonl"))
def test_a_saved_command_gives_its_saved_output(release, run, tmp_path, monkeypatch):
    monkeypatch.chdir(
        shutil.copytree(release, tmp_path / "files", ignore=shutil.ignore_patterns("result.*", "captures"))
    )
    words = run["command"].split()
    result = CliRunner().invoke(cli, words, catch_exceptions=False)
    if run["printed"] is None:
        assert_holds(read_result(Path(words[-1])), read_result(release / words[-1]), ESTIMATES)
    else:
        assert_holds(json.loads(result.stdout), run["printed"], ESTIMATES if words[0] == "estimate" else {})


def assert_case_holds(reply, case):
    if case["route"] in ("/simulate", "/bounds"):
        assert_holds(reply, case["reply"], {})
    elif case["name"] == "one pilot symbol":
        # That release claimed the pilot symbol's error on all symbols, and did not warn of the unknown offset.
        expected = case["reply"] | {"warnings": [{"code": "offset_unknown"}]}
        assert_estimate_holds(reply, expected, free=["error_variance"])
    elif case["name"] == "slot on an array":  # Antennas that fade together were counted as so many fades.
        assert_estimate_holds(reply, case["reply"], free=["frequency_offset_std_hz", "max_doppler_std_hz"])
    elif case["name"] == "tracked slots":  # A young track's bounds now allow for a drift that it cannot yet see.
        assert_estimate_holds(reply, case["reply"], free=["toa_std_s"])
    else:
        assert_estimate_holds(reply, case["reply"], free=PATH_FIELDS if "diffuse" in case["name"] else ())


@every_case
def test_a_saved_case_gets_its_saved_reply(case, http):
    assert_case_holds(over_the_wire(http, case["route"], case["request"]), case)


@every_case
def test_a_saved_case_gets_its_saved_result_in_process(case):
    assert_case_holds(as_reply(in_process(case["route"], case["request"])), case)


def test_a_moved_estimate_would_be_noticed():
    old = CASES[RELEASES[0].with_name("e719262"), "slot with a spur"]["reply"]
    deviations = {
        "toa_s": old["crb"]["toa_std_s"],
        "amplitudes": old["crb"]["amplitude_std"],
        "frequency_offset_hz": old["frequency_offset_std_hz"],
        "frequency_response": np.sqrt(old["error_variance"], dtype=np.float32)[..., None],
    }
    for name, deviation in deviations.items():
        assert_estimate_holds(old | {name: old[name] + 0.4 * deviation}, old)
        for changed in (old[name] + 0.6 * deviation, old[name] * np.nan, old[name][None]):
            with pytest.raises(AssertionError, match=name):
                assert_estimate_holds(old | {name: changed}, old)
    assert_estimate_holds(old | {"warnings": [{"code": each["code"], "new": 1} for each in old["warnings"][::-1]]}, old)
    for changed in ({"warnings": []}, {"outlier_subcarriers": old["outlier_subcarriers"] + 1}, {"estimator": "fri"}):
        with pytest.raises(AssertionError):
            assert_estimate_holds(old | changed, old)


def attributes_of(result):
    """Every field that its class has today, as a program would read them."""
    if is_dataclass(result):
        return {each.name: attributes_of(getattr(result, each.name)) for each in fields(result) if each.name != "_wire"}
    return [attributes_of(each) for each in result] if isinstance(result, tuple) else result


@pytest.mark.parametrize("release", sorted({folder for folder, _ in CASES}), ids=lambda folder: folder.name)
def test_pickled_and_saved_results_of_cases_open(release):
    for name, result in pickle.loads((release / "cases.pickle").read_bytes()).items():
        case = CASES[release, name]
        assert_case_holds(as_reply(result) if isinstance(result, list) else attributes_of(result), case)
        if case["route"] == "/estimate/slot":
            assert_case_holds(attributes_of(SlotEstimate.from_dict(case["reply"])), case)


def read_columns(path):
    """By name, and the names by place."""
    names, *rows = csv.reader(path.read_text().splitlines())
    columns = dict(zip(names, np.transpose(rows), strict=True))
    numbers = {name: np.where(cells == "", "nan", cells) for name, cells in columns.items() if name != "warnings"}
    return dict(enumerate(names)) | columns | {name: cells.astype(float) for name, cells in numbers.items()}


@pytest.mark.parametrize(("folder", "words"), CAPTURE_COMMANDS)
def test_a_saved_capture_gives_its_saved_file(folder, words, tmp_path, monkeypatch):
    if words[1].endswith((".dat", ".pcap")) and not find_spec("csiread"):
        pytest.skip("csiread has no wheels for this platform.")
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "files", ignore=shutil.ignore_patterns("saved-*")))
    result = CliRunner().invoke(cli, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    new, old = Path(words[-1]), folder / words[-1]
    if new.suffix == ".json":
        assert_holds(json.loads(new.read_text()), json.loads(old.read_text()), {})
    else:
        read = read_columns if new.suffix == ".csv" else read_result
        assert_estimate_holds(read(new), read(old))


@every_release
def test_every_setting_is_still_read(release, monkeypatch):
    lines = (release / "surface.txt").read_text().splitlines()
    names = [line.split()[-1].partition("=")[0] for line in lines if line.startswith("has settings:")]
    values = dict.fromkeys(names, "7") | {"CHANEST_LOG_LEVEL": "debug"}
    values |= {"CHANEST_MAX_MEMORY_BYTES": "700000000", "CHANEST_ALLOWED_ORIGINS": "https://lab.example"}
    for name, value in values.items():
        monkeypatch.setenv(name, value)
    read = Settings().model_dump() | {"api_key": Settings().api_key.get_secret_value()}
    read["allowed_origins"] = ",".join(read["allowed_origins"])
    for name in names:
        assert str(read[name.removeprefix("CHANEST_").lower()]).removesuffix(".0") == values[name]


@every_release
def test_the_released_plug_in_runs_unchanged(release):
    exec((release / "plugin.py.txt").read_text(), module := {"__name__": "plugin"})
    registry = load_registry()
    registry.add(module["Linear"]())
    layout = {"type": "dft", "subcarrier_spacing_hz": 1e3, "start": 0, "step": 2}
    reply = Pipeline(registry).estimate({"estimator": "linear", "layout": layout, "pilots": np.array([2, 4, 12 + 0j])})
    assert_allclose(reply["frequency_response"], [[2, 3, 4, 8, 12]])


@pytest.mark.parametrize("path", ["/", "/docs", "/health", "/metrics", "/openapi.json"])
def test_the_pages_stay(http, path):
    assert http.get(path).status_code == 200
