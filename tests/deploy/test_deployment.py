"""The image, the manifests, and the script that sets a checkout up."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from app.api.shutdown import DRAIN_S
from app.settings import MEMORY_CEILING_BYTES, Limits
from benchmarks.image.engines import has_buildah, has_docker
from tests.programs import unavailable
from tests.servers import ROOT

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


def test_the_memory_limits_follow_from_a_workers_ceiling():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    deployment = next(yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text()))
    resources = deployment["spec"]["template"]["spec"]["containers"][0]["resources"]
    mebibytes = (MEMORY_CEILING_BYTES >> 20) + 300
    assert {services[name]["mem_limit"] for name in ("chanest", "replica")} == {f"{mebibytes}m"}
    assert {each["memory"] for each in resources.values()} == {f"{mebibytes}Mi"}


@pytest.mark.parametrize("name", ["deploy/kubernetes.yaml", "docs/deployment.md"])
def test_the_secret_is_made_before_the_pods(name):
    text = (ROOT / name).read_text()
    assert text.index("kubectl create secret") < text.index("kubectl apply")


@pytest.mark.parametrize(
    ("program", "script", "words"),
    [
        ("uname", "case $1 in -s) echo Darwin;; *) echo x86_64;; esac", "no wheels for Darwin x86_64"),
        ("getconf", "exit 1", "musl"),
        ("getconf", "echo glibc 2.17", "with glibc 2.17"),
        ("python3.15", f'{sys.executable} -c "import sys; sys.version_info = (3, 15); $2"', "Python 3.11 to 3.14"),
    ],
)
def test_setup_names_a_platform_that_has_no_wheels(tmp_path, program, script, words):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for name in ("requirements.txt", "pyproject.toml"):
        (tmp_path / name).touch()
    (tmp_path / program).write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / program).chmod(0o755)
    variables = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHON": "python3.15"}
    result = run([tmp_path / "scripts/setup"], env=variables)
    assert result.returncode
    assert words in result.stdout
    assert not (tmp_path / ".venv").exists()


@pytest.mark.image
def test_the_image_builds_and_serves():
    if not (has_docker() or has_buildah()):
        unavailable("This needs Docker, or root and the packages of scripts/system-packages.")
    succeed([sys.executable, "-m", "benchmarks.image"], cwd=ROOT)
