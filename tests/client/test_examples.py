"""The examples, and the manual's code, against a real server."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.channels import fisher_bounds
from tests.client.test_client import BUSY, scripted
from tests.programs import require
from tests.servers import ROOT, free_port

KEY = "a\"b\\c'$d"
FRAME = """
layout = struct('type', 'dft', 'subcarrier_spacing_hz', 312500, 'start', -24, 'step', 3);
steering = exp(-2i * pi * [130e-9; 570e-9] * 312500 * (-24:3:21));
gains = [1, 0.5i; -0.8i, 0.6; 0.3, -1];
"""


def run(*command, status=0, **variables):
    environment = os.environ | {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": ""} | variables
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def octave(code, **variables):
    return run(require("octave-cli"), "--norc", "--no-history", "--path", "examples", "--eval", code, **variables)


def documented(language, server, page="client"):
    code = re.search(rf"```{language}\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.DOTALL)[1]
    return code.replace("http://127.0.0.1:8000", server.url)


def test_harness_meets_the_bound(server):
    rows = np.loadtxt(run(sys.executable, "examples/harness.py", server.url).splitlines()[1:])
    assert len(rows) == 3
    for noise_db, error_ns, bound_ns in rows:
        hz, gains = 312500 * np.arange(-24, 24, 3), [[1, 0.5j], [-0.8j, 0.6]]
        expected_ns = 1e9 * fisher_bounds(hz, [130e-9, 570e-9], gains, 10 ** (noise_db / 10))[0][0]
        assert bound_ns == pytest.approx(expected_ns, rel=0.01)
        assert error_ns == pytest.approx(expected_ns, rel=0.2)


def test_tracking_lowers_the_error(server):
    alone_db, tracked_db = map(float, re.findall(r"(\S+) dB", run(sys.executable, "examples/stream.py", server.url)))
    assert tracked_db < alone_db < -10


def test_the_grades_are_true_within_their_deviations_and_as_the_manual_shows_them(server):
    printed = run(sys.executable, "examples/grading.py", server.url)
    shown, rows = (
        np.array(re.findall(r"-?\d+\.\d+", text), float).reshape(3, 6)
        for text in (documented("text", server, "grading"), printed)
    )
    alone_db, alone_std_db, with_data_db, with_data_std_db, true_db, loss_db = rows.T
    assert (abs(alone_db - true_db) < 2 * alone_std_db + 0.1).all()
    assert (abs(with_data_db - true_db) < 2 * with_data_std_db + 0.1).all()
    assert (with_data_std_db < alone_std_db).all()
    assert (np.diff(true_db) < 0).all()
    assert (np.diff(loss_db) < 0).all()
    np.testing.assert_allclose(shown, rows, atol=0.25)


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "client/README.md"]
PYTHON = [
    pytest.param(code, id=f"{page.relative_to(ROOT)}-{index}")
    for page in PAGES
    for index, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
]


@pytest.mark.parametrize("code", PYTHON)
def test_documented_python_prints_what_its_comments_say(code, server, capsys):
    exec(code.replace("http://127.0.0.1:8000", server.url), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code) != []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_documented_request(server):
    require("curl")
    reply = json.loads(run("sh", "-c", documented("sh", server, "api").replace("curl", "curl --noproxy '*'")))
    np.testing.assert_allclose(reply["toa_s"], [[250e-9]], rtol=0, atol=1e-13)


def test_documented_octave(server):
    assert octave(documented("matlab", server)).count("1.3000e-07") == 2


def test_curl(server, tmp_path):
    require("curl")
    for output in (run("examples/curl.sh", server.url), run("sh", "-c", documented("sh", server))):
        assert json.loads(output)["id"] == "two-paths"
    (bad := tmp_path / "bad frame.json").write_text("{}")
    assert json.loads(run("examples/curl.sh", server.url, bad, status=22))["error"]["code"] == "invalid_request"


def test_curl_carries_the_key():
    require("curl")
    with scripted((200, {}, b"{}")) as (url, seen):
        run("examples/curl.sh", url, CHANEST_API_KEY=KEY)
    assert seen[0]["Authorization"] == f"Bearer {KEY}"


def test_octave_recovers_channels(server):
    checks = """
    for scale = [1, 1e-20]
      for antennas = [1, 3]
        sent = scale * gains(1:antennas, :);
        r = chanest_estimate(url, sent * steering, layout, 'num_paths', 2, 'noise_variance', 1e-6 * scale^2);
        assert(r.toa_s, repmat([130e-9, 570e-9], antennas, 1), 1e-12);
        assert(r.amplitudes, sent, 1e-4 * scale);
        assert(r.noise_variance, repmat(1e-6 * scale^2, antennas, 1), -1e-9);
        response = sent * exp(-2i * pi * [130e-9; 570e-9] * 312500 * r.subcarriers);
        assert(r.frequency_response, response, 1e-4 * scale);
      end
    end
    r = chanest_estimate([url '/'], ones(16, 1), layout, 'reference', -ones(1, 16), 'id', 'é"');
    assert(r.amplitudes, complex(-1), 1e-6);
    assert(r.id, 'é"');
    r = chanest_estimate(url, zeros(2, 16), layout, 'output', struct('subcarriers', []));
    assert(size(r.toa_s), [2, 0]);
    assert(size(r.frequency_response), [2, 0]);
    assert(any(strcmp({r.warnings.code}, 'no_paths')));
    pilots = gains * steering;
    pilots(2, :) = NaN;
    r = chanest_estimate(url, pilots, layout, 'num_paths', 2);
    assert(r.amplitudes([1, 3], :), gains([1, 3], :), 1e-4);
    assert(size(r.snr_db), [3, 1]);
    """
    octave(f"url = '{server.url}';{FRAME}{checks}")


def test_octave_reports_errors_carries_the_key_and_leaves_no_files(server, tmp_path):
    (folder := tmp_path / "it's temporary").mkdir()
    refusal = b'{"id":null,"error":{"code":"unauthorized","field":null,"message":"100% wrong"}}'
    with scripted(BUSY, (401, {}, refusal)) as (url, seen):
        code = f"""{FRAME}
        for url = {{'{server.url}', '{url}/a&b;$c', 'http://127.0.0.1:{free_port()}'}}
          try, chanest_estimate(url{{1}}, steering, layout, 'num_paths', 40);
          catch failure, printf('%s %s\\n', failure.identifier, failure.message); end
        end"""
        lines = octave(code, CHANEST_API_KEY=KEY, TMPDIR=str(folder)).splitlines()
    assert lines[0].startswith("chanest:invalid_request num_paths is 40")
    assert lines[1] == "chanest:unauthorized 100% wrong"
    assert lines[2].startswith("chanest:connection_failed")
    assert (seen[1]["Authorization"], seen[1]["path"]) == (f"Bearer {KEY}", "/a&b;$c/estimate")
    assert not list(folder.iterdir())


def test_the_matlab_function_keeps_matlabs_libcurl_from_curl(server, tmp_path):
    (tmp_path / "libcurl.so.4").write_text("no library")
    code = f"setenv('LD_LIBRARY_PATH', '{tmp_path}'); assert(system('curl --version 2>&1') ~= 0);"
    assert "1.3000e-07" in octave(code + documented("matlab", server))
