"""The dashboard and the alerts, against a Prometheus that scrapes a switch. Hosts send traffic meanwhile."""

import asyncio
import json
import math
import re
import time
import urllib.parse
import urllib.request
from pathlib import Path

import finsy as fy

DEPLOY = Path(__file__).parents[2] / "deploy"
PATIENCE = 45
VARIABLES = {"$instance": "127.0.0.1:9560", "$__rate_interval": "1m"}


def ask(path, **parameters):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:9090/api/v1/{path}?{urllib.parse.urlencode(parameters)}") as response:
        return json.load(response)["data"]


def series(query):
    """The labels and value of each series that has a number."""
    for name, value in VARIABLES.items():
        query = query.replace(name, value)
    found = [(one["metric"], float(one["value"][1])) for one in ask("query", query=query)["result"]]
    return [(labels, value) for labels, value in found if math.isfinite(value)]


def has_data(target):
    """Whether the query answers, with every label that its legend shows."""
    found, legend = series(target["expr"]), set(re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", "")))
    return bool(found) and all(legend <= labels.keys() for labels, _ in found)


async def test_every_query_of_the_dashboard_has_data():
    dashboard = json.loads((DEPLOY / "grafana/dashboards/millrace.json").read_text())
    targets = [target for panel in dashboard["panels"] for target in panel.get("targets", [])]
    assert len(targets) > 25
    deadline = time.monotonic() + PATIENCE
    async with fy.Switch("switch", "127.0.0.1:9559", fy.SwitchOptions(device_id=0)) as switch:
        while empty := [target["expr"] for target in targets if not has_data(target)]:
            assert time.monotonic() < deadline, empty
            assert [entry async for entry in switch.read(fy.P4TableEntry("bridge"))]
            await asyncio.sleep(0.5)
    received = next(panel for panel in dashboard["panels"] if panel["title"] == "Received")
    assert series(received["targets"][0]["expr"])[0][1] > 0

    chooser = next(variable for variable in dashboard["templating"]["list"] if variable["name"] == "instance")
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", chooser["query"]).groups()
    assert ask(f"label/{label}/values", **{"match[]": metric}) == [VARIABLES["$instance"]]


def test_the_alerts_select_real_series_and_are_quiet():
    rules = [rule for group in ask("rules")["groups"] for rule in group["rules"]]
    tested = set(re.findall(r"alertname: (\w+)", (DEPLOY / "prometheus/alerts.test.yml").read_text()))
    assert {rule["name"] for rule in rules} == tested
    for rule in rules:
        selectors = re.findall(r"(?:millrace_\w+|\bup\b)(?:\{[^}]*\})?", rule["query"])
        assert selectors and all(map(series, selectors)), rule["query"]
        assert rule["health"] != "err" and rule["state"] != "firing", rule
