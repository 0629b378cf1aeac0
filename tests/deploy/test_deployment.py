"""The image and the manifests, as far as they can be checked with no container engine."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import pytest
import yaml

from app.api.shutdown import DRAIN_S
from app.settings import Limits
from tests.channels import DELAYS_S, GAINS, PAPER
from tests.programs import unavailable
from tests.servers import ROOT, free_port, running
from tests.wire import MSGPACK, pack, unpack

PREFIX = "/opt/chanest"
STOP_S = DRAIN_S + 2 * Limits.model_construct().max_work_s + 5


def run(command, **options):
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=900, **options)


def succeed(command, **options):
    result = run(command, **options)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize(
    ("command", "name", "good", "bad"),
    [
        ("hadolint", "Dockerfile", "WORKDIR /", "WORKDIR "),
        ("check-jsonschema --builtin-schema vendor.compose-spec", "docker-compose.yml", "profiles:", "profile:"),
        ("kubernetes-validate --strict", "deploy/kubernetes.yaml", "startupProbe:", "startProbe:"),
    ],
    ids=["dockerfile", "compose", "kubernetes"],
)
def test_a_checker_passes_the_file_and_refuses_a_typo(command, name, good, bad, tmp_path):
    program, *arguments = command.split()
    checker, spoilt = [Path(sys.executable).with_name(program), *arguments], tmp_path / Path(name).name
    succeed([*checker, ROOT / name])
    spoilt.write_text((ROOT / name).read_text().replace(good, bad))
    assert run([*checker, spoilt]).returncode != 0


def test_compose_services_fit_together():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert [name for name, service in services.items() if "profiles" not in service] == ["chanest"]
    published = [ports.split(":")[0] for service in services.values() for ports in service.get("ports", ())]
    assert len(set(published)) == len(published)
    assert "ports" not in services["replica"]
    assert f"listen {services['nginx']['ports'][0].split(':')[1]};" in (ROOT / "deploy/nginx.conf").read_text()
    for name in ("chanest", "replica"):
        assert services[name]["environment"]["CHANEST_API_KEY"] == "${CHANEST_API_KEY:-}"
        assert int(services[name]["stop_grace_period"].removesuffix("s")) > STOP_S


def test_kubernetes_objects_fit_together():
    deployment, service, autoscaler = yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text())
    pod = deployment["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    assert service["spec"]["selector"] == pod["metadata"]["labels"]
    assert autoscaler["spec"]["scaleTargetRef"]["name"] == deployment["metadata"]["name"]
    assert f"EXPOSE {container['ports'][0]['containerPort']}\n" in (ROOT / "Dockerfile").read_text()
    pause_s = int(container["lifecycle"]["preStop"]["exec"]["command"][1])
    assert pod["spec"]["terminationGracePeriodSeconds"] > pause_s + STOP_S
    for probe, least_s in (("startupProbe", 180), ("livenessProbe", STOP_S)):
        assert container[probe]["periodSeconds"] * container[probe]["failureThreshold"] > least_s


def instructions(prefix, port):
    text = re.sub(r"(?m)^\s*#.*\n", "", (ROOT / "Dockerfile").read_text()).replace("\\\n", " ")
    text = text.replace("8000", str(port)).replace("0.0.0.0", "127.0.0.1").replace(PREFIX, str(prefix))
    return [line.split(maxsplit=1) for line in text.splitlines() if line.strip()]


def is_ignored(path):
    """By .dockerignore, where the last rule that matches decides. A rule without **/ names a top-level entry."""
    parts, ignored = path.relative_to(ROOT).parts, False
    for rule in (ROOT / ".dockerignore").read_text().split():
        pattern = rule.removeprefix("!")
        names = parts if pattern.startswith("**/") else parts[:1]
        if any(PurePath(name).match(pattern.removeprefix("**/")) for name in names):
            ignored = not rule.startswith("!")
    return ignored


def copy(arguments, folder):
    *sources, target = arguments.split()
    for source in (ROOT / name for name in sources):
        assert not is_ignored(source), f".dockerignore hides {source.name}"
        for file in source.rglob("*") if source.is_dir() else [source]:
            if file.is_file() and not is_ignored(file):
                copied = folder / target / (file.relative_to(source) if source.is_dir() else file.name)
                copied.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(file, copied)


def as_user(user):
    """Arguments of Popen. Only root can change user, and anyone else is unprivileged already."""
    uid, gid = map(int, user.split(":"))
    assert uid != 0
    return {"user": uid, "group": gid, "extra_groups": []} if os.geteuid() == 0 else {}


def python_for(user):
    """The tests' own interpreter may be in a home folder that the image's user cannot enter."""
    check = "import ensurepip, sys; sys.exit(sys.version_info < (3, 11))"
    for python in ("/usr/bin/python3", "/usr/local/bin/python3", os.path.realpath(sys.executable)):
        try:
            if run([python, "-c", check], cwd="/", env={}, **user).returncode == 0:
                return python
        except OSError:
            continue
    return unavailable("No Python 3.11 or newer with venv is open to other users: run scripts/system-packages as root.")


def build(steps, prefix, path):
    """Returns the image's environment."""
    variables = {"PATH": path}
    for keyword, arguments in steps:
        if keyword == "ENV":
            variables |= dict(pair.replace("$PATH", variables["PATH"]).split("=", 1) for pair in arguments.split())
        elif keyword == "WORKDIR":
            assert arguments == str(prefix)
            prefix.mkdir()
        elif keyword == "COPY":
            copy(arguments, prefix)
        elif keyword == "RUN":
            # pip keeps this machine's settings, which say where packages come from.
            outer = {k: v for k, v in os.environ.items() if not k.startswith(("CHANEST_", "NUMBA_", "PYTHON"))}
            succeed(["/bin/sh", "-c", arguments], cwd=prefix, env=outer | variables, umask=0o022)
        else:
            assert keyword in ("FROM", "USER", "EXPOSE", "HEALTHCHECK", "CMD"), f"The replay does not know {keyword}."
    return variables


def seal(prefix):
    """Read-only, and with times in whole seconds, as in a layer. Links are left: they may lead out of the folder."""
    for path in (prefix, *prefix.rglob("*")):
        if not path.is_symlink():
            status = path.stat()
            os.utime(path, (int(status.st_atime), int(status.st_mtime)))
            path.chmod(status.st_mode & ~0o222)


@pytest.fixture
def folder():
    """Unlike tmp_path, open to other users."""
    umask = os.umask(0o022)
    with TemporaryDirectory(prefix="chanest-image-") as name:
        Path(name).chmod(0o755)
        yield Path(name)
    os.umask(umask)


def test_the_dockerfile_replayed_serves_from_its_compiled_kernels(folder):
    prefix, base, scratch, port = folder / "image", folder / "bin", folder / "tmp", free_port()
    steps = instructions(prefix, port)
    last = dict(steps)
    user = as_user(last["USER"])
    base.mkdir()
    (base / "python").symlink_to(python_for(user))
    scratch.mkdir()
    scratch.chmod(0o1777)

    variables = build(steps, prefix, f"{base}:/usr/bin:/bin")
    seal(prefix)
    # Compose passes an empty key when none is set.
    extra = {"HOME": str(prefix), "TMPDIR": str(scratch), "NUMBA_DEBUG_CACHE": "1", "CHANEST_API_KEY": ""}
    container = {"cwd": prefix, "env": variables | extra, **user}
    health_check = json.loads(last["HEALTHCHECK"].partition("CMD")[2])

    assert run(["touch", "cache/written"], **container).returncode != 0
    assert run(health_check, **container).returncode != 0
    with running(json.loads(last["CMD"]), port, **container) as server:
        succeed(health_check, **container)
        body = pack(PAPER.request(DELAYS_S, GAINS))
        response = httpx.post(f"{server.url}/estimate", content=body, headers=MSGPACK, trust_env=False, timeout=60)
        assert response.status_code == 200, response.text
        np.testing.assert_allclose(unpack(response.content)["toa_s"], [DELAYS_S] * len(GAINS), rtol=0, atol=1e-11)
        assert httpx.get(f"{server.url}/docs", trust_env=False).status_code == 200
        # Numba logs each kernel that it loads, and saves each one that it had to compile.
        assert "[cache] data loaded" in server.log
        assert "[cache] data saved" not in server.log
