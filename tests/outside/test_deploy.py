"""The deployment files, as far as they can be checked with no container engine."""

import json
import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from support import BINARY, ROOT, ansps

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def test_the_systemd_unit_is_valid_and_hardened():
    Path("ansps.service").write_text(
        (DEPLOY / "systemd/ansps.service").read_text().replace("/usr/local/bin/ansps", str(BINARY))
    )
    verified = subprocess.run(
        ["systemd-analyze", "verify", "./ansps.service"], capture_output=True, text=True, check=True
    )
    assert "ansps" not in verified.stderr
    subprocess.run(["systemd-analyze", "security", "--offline=true", "--threshold=20", "./ansps.service"], check=True)


def test_a_bad_config_ends_the_main_process_with_the_code_that_prevents_a_restart():
    unit = (DEPLOY / "systemd/ansps.service").read_text()
    assert not re.search(r"^ExecStartPre", unit, re.M)
    code = int(re.search(r"^RestartPreventExitStatus=(.*)", unit, re.M)[1])
    for line in ("no_such_key = 1", 'token_file = "missing"', 'initial_model = "missing"'):
        Path("bad.toml").write_text(line)
        assert subprocess.run([BINARY, "serve", "--config", "bad.toml"], timeout=60).returncode == code


def test_a_repair_by_root_leaves_the_store_to_its_owner():
    service = (10001, 10001)
    shutil.copytree(ROOT / "tests/fixtures/v1/data", "data")
    try:
        os.chown("data/store", *service)
    except OSError as error:
        pytest.skip(f"only root can give a folder away: {error}")
    segment = Path("data/store/00000000000000000046.segment")
    damaged = bytearray(segment.read_bytes())
    damaged[len(damaged) // 2] ^= 4
    segment.write_bytes(damaged)
    assert "the damaged store is kept" in ansps("store", "repair", "--data-dir", "data").stdout
    files = list(Path("data/store").glob("[!.]*"))
    assert any(file.suffix == ".segment" for file in files)
    for path in [*files, Path("data/store"), Path("data/lock")]:
        assert (path.stat().st_uid, path.stat().st_gid) == service, path


def test_the_image_runs_as_a_user_and_will_not_listen_without_a_token(monkeypatch):
    assert re.search(r"^USER [1-9]", DOCKERFILE, re.M)
    copied = " ".join(re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.M)).split()
    assert "Cargo.toml" in copied and all((ROOT / name).exists() for name in copied)
    for setting in re.search(r"^ENV (.*)", DOCKERFILE, re.M)[1].split():
        monkeypatch.setenv(*setting.split("="))
    Path("empty.toml").touch()
    assert subprocess.run([BINARY, "config", "check", "empty.toml"]).returncode == 2
    monkeypatch.setenv("ANSPS_TOKEN", "t")
    ansps("config", "check", "empty.toml")
    ansps(*json.loads(re.search(r"^HEALTHCHECK .* CMD (.*)", DOCKERFILE, re.M)[1])[1:], "--help")


def test_the_compose_file_agrees_with_what_it_mounts():
    services = yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"]
    mounts = [volume.split(":")[0] for service in services.values() for volume in service["volumes"]]
    assert all((DEPLOY / mount).exists() for mount in mounts if mount.startswith("./") and mount != "./inbox")
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service["ports"])
    (job,) = yaml.safe_load((DEPLOY / "prometheus/compose.yml").read_text())["scrape_configs"]
    host, port = job["static_configs"][0]["targets"][0].split(":")
    assert f"ANSPS_HTTP=0.0.0.0:{port}" in DOCKERFILE
    assert job["authorization"]["credentials_file"] == services[host]["environment"]["ANSPS_TOKEN_FILE"]


def test_the_statefulset_fits_the_schema_and_its_probes_need_no_token(serve, monkeypatch):
    config_map, *_, stateful_set = documents = list(yaml.safe_load_all((DEPLOY / "kubernetes/ansps.yml").read_text()))
    for document in documents:
        kubernetes_validate.validate(document, kubernetes_validate.utils.latest_version(), strict=True)
    config = config_map["data"]["ansps.toml"]
    Path("token").write_text("t")
    Path("ansps.toml").write_text(config.replace(tomllib.loads(config)["token_file"], "token"))
    daemon = serve("--config", "ansps.toml")
    (container,) = stateful_set["spec"]["template"]["spec"]["containers"]
    monkeypatch.setenv("ANSPS_HTTP", daemon.http)
    for probe in (container["livenessProbe"], container["readinessProbe"]):
        ansps(*probe["exec"]["command"][1:])
        assert probe["timeoutSeconds"] >= 5
