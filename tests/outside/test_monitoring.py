"""A real Prometheus, and a real browser."""

import json
import re
import shutil
import subprocess
import urllib.parse
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest
import yaml
from playwright.sync_api import expect, sync_playwright
from support import ROOT, free_port, wait_for

PROMETHEUS = ROOT / "deploy/prometheus"
ROWS = "1 | a b:2\n0 | c\n1 | a\n" * 200


def test_the_alert_rules_pass_their_tests():
    subprocess.run(["promtool", "test", "rules", PROMETHEUS / "alerts.test.yml"], check=True)
    subprocess.run(["promtool", "check", "config", "--syntax-only", PROMETHEUS / "compose.yml"], check=True)


@pytest.fixture
def prometheus(serve):
    """Scrapes a classifier and a regressor under the shipped config, and answers queries."""
    daemons = [serve("--window", "auto"), serve("--task", "regression", "--interval", "0.9", "--data-dir", "second")]
    config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "200ms"
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [daemon.http for daemon in daemons]
    Path("prometheus.yml").write_text(yaml.dump(config))
    shutil.copy(PROMETHEUS / "alerts.yml", ".")
    address = f"127.0.0.1:{free_port()}"

    def query(expression):
        for daemon in daemons:
            daemon.say(ROWS + "bad line\n")
        with urllib.request.urlopen(
            f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        ) as response:
            return json.load(response)["data"]["result"]

    def has_scraped():
        with suppress(OSError):
            return len(query("count_over_time(ansps_gap[1m]) > 4")) == 2

    with subprocess.Popen(
        ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={address}"]
    ) as server:
        try:
            wait_for(has_scraped, 60)
            yield query
        finally:
            server.kill()


def test_every_dashboard_and_alert_query_finds_its_series(prometheus):
    dashboard = json.loads((ROOT / "deploy/grafana/dashboards/ansps.json").read_text())
    for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
        assert prometheus(target["expr"].replace("$instance", ".+").replace("$__rate_interval", "1m")), target
    for rule in yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]:
        prometheus(rule["expr"])
        # As `bool`, a comparison gives a value whenever its two sides exist and their labels match.
        assert prometheus(re.sub(r" (<|>|==) ", r" \1 bool ", rule["expr"])), rule


def test_the_status_page_shows_markup_as_text_and_asks_no_other_host(serve):
    markup = "<img src=x onerror=document.title='owned'>"
    daemon = serve()
    daemon.say((json.dumps({"label": 1, "features": {markup: 1}}) + "\n0 | plain\n") * 300 + "<b>bad</b> row\n")
    Path("inbox/<i>file.csv").write_text("a,b\n")
    daemon.settled(600)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        requests, faults = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.goto(f"http://{daemon.http}/")
        for selector, text in [
            ("#weights", markup),
            ("#rejections", "<b>bad</b> row"),
            ("#problems", "<i>file.csv"),
            ("#state", "certified"),
        ]:
            expect(page.locator(selector)).to_contain_text(text)
        daemon.say("0 | plain\n" * 634)
        expect(page.locator("#rows strong")).to_have_text("1,234")
        assert page.locator("svg path").count() == 7 and page.locator("img, b, i").count() == 0
        assert (page.title(), faults) == ("ansps", [])
        assert all(url.startswith(f"http://{daemon.http}/") for url in requests)

        # A page of another origin, served by a second daemon, posts rows to both ports.
        other = (
            playwright.chromium.launch(executable_path=shutil.which("chromium")).new_context(bypass_csp=True).new_page()
        )
        other.goto(f"http://{serve('--data-dir', 'other').http}/healthz")
        for url in (f"http://{daemon.http}/v1/samples", f"http://{daemon.socket}/"):
            other.evaluate(
                "url => fetch(url, {method: 'POST', mode: 'no-cors', body: '\\n1 1:1\\n'}).then(() => 0, () => 0)", url
            )
    assert daemon.status()["stored_rows"] == 1234
    assert int(re.search(rb"^ansps_unauthorized_total (\d+)$", daemon.call("/metrics"), re.M)[1]) > 0
