"""The files for Grafana and Kubernetes, against their schemas."""

import json
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard, VariableType

DEPLOY = Path(__file__).parents[2] / "deploy"


def unknown(ours, modelled, path=""):
    """The places in our JSON that did not survive a trip through Grafana's model."""
    if isinstance(ours, dict) and isinstance(modelled, dict):
        return [place for key in ours for place in unknown(ours[key], modelled.get(key), f"{path}.{key}")]
    if isinstance(ours, list) and isinstance(modelled, list):
        pairs = enumerate(zip(ours, modelled, strict=True))
        return [place for index, pair in pairs for place in unknown(*pair, f"{path}[{index}]")]
    return [] if ours == modelled else [path]


def modelled(dashboard):
    register_default_plugins()
    return json.loads(JSONEncoder().encode(Dashboard.from_json(dashboard)))


def test_the_dashboard_has_only_what_grafana_knows():
    dashboard = json.loads((DEPLOY / "grafana/dashboards/millrace.json").read_text())
    assert unknown(dashboard, modelled(dashboard)) == []
    assert all(VariableType(variable["type"]) for variable in dashboard["templating"]["list"])

    dashboard["panels"][0]["options"]["colourMode"] = "value"
    assert unknown(dashboard, modelled(dashboard)) == [".panels[0].options.colourMode"]


def test_provisioning_leads_to_the_packaged_dashboard():
    dashboards, datasources = (
        yaml.safe_load((DEPLOY / f"grafana/provisioning/{kind}/millrace.yml").read_text())
        for kind in ("dashboards", "datasources")
    )
    packaged = Path(dashboards["providers"][0]["options"]["path"]).relative_to("/usr/share/millrace/deploy")
    assert (DEPLOY / packaged / "millrace.json").exists()
    assert datasources["datasources"][0]["type"] == "prometheus"


def test_the_manifests_are_valid_and_leave_their_configuration():
    """It is left as `millrace.toml`, for the caller to start a switch with."""
    namespace, config, daemons = yaml.safe_load_all((DEPLOY / "kubernetes/millrace.yaml").read_text())
    for manifest in (namespace, config, daemons):
        kubernetes_validate.validate(manifest, "1.33", strict=True)
    Path("millrace.toml").write_text(config["data"]["millrace.toml"])

    daemons["spec"]["template"]["spec"]["hostNetworks"] = True
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(daemons, "1.33", strict=True)
