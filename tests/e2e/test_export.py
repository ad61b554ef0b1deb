import shlex

import yaml

from tests.command import rolemapper
from tests.lab.resources import Handle


def test_an_export_names_its_server_and_is_adopted_through_its_connection(scene, kubectl, elasticsearch, tmp_path):
    variables = scene.connection_variables()
    scene.by_hand("Site Admins", ["viewer", "edtor"])
    user = ("--username", "ana", "--realm", "saml1", "--group", "sre")
    assert rolemapper("explain", *user, "-o", "json", **variables).json["missingRoles"] == ["edtor"]

    scene.connection("staging", labels={"tier": "staging"})
    scene.operator()
    scene.mapping("kept", connectionSelector={"matchLabels": {"tier": "staging"}}, deletionPolicy="Retain").is_ready()
    done = rolemapper("export", "-n", scene.home, "--connection", "staging", "--output-dir", tmp_path, **variables)
    kept, adopted = sorted(tmp_path.iterdir())
    for text in (done.err, adopted.read_text()):
        assert elasticsearch.url in text
        assert f"the connection {scene.home}/staging" in text
        assert elasticsearch.password not in text

    connection = kubectl("get", "elasticsearchconnection", "staging", "-o", "yaml").stdout
    options = ("-f", adopted, "-f", "-", "--connection", f"{scene.home}/staging", "-o", "json")
    assert rolemapper("plan", *options, input=connection, **variables).json["summary"] == {"adopt": 1}

    kubectl("apply", "-f", adopted)
    Handle(scene.kubernetes, scene.home, "site-admins").is_ready()
    assert elasticsearch.mappings()["Site Admins"]["metadata"]["rolemapper"]["connection"] == f"{scene.home}/staging"

    [command] = [line.partition("kubectl ")[2] for line in kept.read_text().splitlines() if "kubectl get" in line]
    real = yaml.safe_load(kubectl(*shlex.split(command)).stdout)["spec"]
    assert real["deletionPolicy"] == "Retain"
    assert "connectionSelector" in real
