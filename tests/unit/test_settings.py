import re

import pytest

from rolemapper.settings import SECRETS, ElasticsearchSettings, OperatorSettings
from tests.command import rolemapper
from tests.lab.scene import ROOT

URL = {"ELASTICSEARCH_URL": "https://127.0.0.1:1"}
WEBHOOK = {
    "ROLEMAPPER_WEBHOOK_LISTEN": "127.0.0.1:0",
    "ROLEMAPPER_WEBHOOK_CERT_FILE": __file__,
    "ROLEMAPPER_WEBHOOK_KEY_FILE": __file__,
}


@pytest.mark.parametrize(
    ("variables", "start"),
    [
        ({"ELASTICSEARCH_URL": "es:9200"}, "ELASTICSEARCH_URL[0]: must start with https://"),
        ({"ELASTICSEARCH_URL": "https://u:hunter2@es"}, "ELASTICSEARCH_URL[0]: must not contain credentials"),
        ({"ELASTICSEARCH_CLOUD_ID": "prod:xyz"}, "ELASTICSEARCH_CLOUD_ID: is not a Cloud ID"),
        (URL | {"ELASTICSEARCH_PASSWORD": "hunter2"}, "ELASTICSEARCH_PASSWORD needs ELASTICSEARCH_USERNAME"),
        (
            URL | {"ELASTICSEARCH_API_KEY": "hunter2", "ELASTICSEARCH_TOKEN": "b"},
            "ELASTICSEARCH_API_KEY and ELASTICSEARCH_TOKEN",
        ),
        (URL | {"ELASTICSEARCH_TOKEN": "hunter2\nX: y"}, "ELASTICSEARCH_TOKEN contains a space, a line break"),
        (URL | {"ELASTICSEARCH_TOKEN_FILE": "/nonexistent"}, 'ELASTICSEARCH_TOKEN_FILE: "/nonexistent" cannot be read'),
        (URL | {"ELASTICSEARCH_CA_FILE": __file__}, "ELASTICSEARCH_CA_FILE: "),
        (URL | {"ELASTICSEARCH_CLIENT_CERT_FILE": __file__}, "ELASTICSEARCH_CLIENT_CERT_FILE: "),
        ({"ELASTICSEARCH_API_KEY": "hunter2"}, "ELASTICSEARCH_API_KEY is set, but ELASTICSEARCH_URL is not"),
        ({"ROLEMAPPER_TENANTS": "[{"}, "ROLEMAPPER_TENANTS: is not JSON"),
        (
            {"ROLEMAPPER_TENANTS": '[{"namespace": ["a"], "roles": []}]'},
            "ROLEMAPPER_TENANTS[0].namespace: unknown key; did you",
        ),
        ({"ROLEMAPPER_NAMESPACES": "team-*"}, 'ROLEMAPPER_NAMESPACES[0]: "team-*" is not a valid name'),
        ({"ROLEMAPPER_SWEEP_SECONDS": "30s"}, 'ROLEMAPPER_SWEEP_SECONDS: "30s" must be a number'),
        ({"ROLEMAPPER_LISTEN": "8080"}, 'ROLEMAPPER_LISTEN: "8080" is not host:port'),
        ({"ROLEMAPPER_WEBHOOK_LISTEN": ":1"}, "ROLEMAPPER_WEBHOOK_LISTEN needs ROLEMAPPER_WEBHOOK_CERT_FILE"),
        (WEBHOOK, "ROLEMAPPER_WEBHOOK_CERT_FILE and its key are not a pair"),
        (
            WEBHOOK | {"ROLEMAPPER_WEBHOOK_KEY_FILE": "/nonexistent"},
            'ROLEMAPPER_WEBHOOK_KEY_FILE: "/nonexistent" cannot',
        ),
        ({"ROLEMAPPER_LEADER_ELECT": "maybe"}, 'ROLEMAPPER_LEADER_ELECT: "maybe" must be true or false'),
    ],
)
def test_a_bad_setting_stops_the_start_with_one_line_that_names_it(variables, start):
    done = rolemapper("run", **variables)
    assert done.status == 2
    assert done.out == ""
    assert done.err.count("\n") == 1
    assert done.err.startswith(f"rolemapper: {start}")
    assert "hunter2" not in done.err


def test_a_flag_wins_and_an_empty_variable_is_unset():
    variables = {"ROLEMAPPER_OWNER_ID": "a", "ROLEMAPPER_LEADER_ELECT": "true", "ROLEMAPPER_TENANTS": ""}
    settings = OperatorSettings.load(variables, {"owner_id": "b", "leader_elect": False, "log_level": None})
    assert settings.owner_id == "b"
    assert settings.leader_elect is False
    assert settings.tenants is None
    assert settings.listen == ("127.0.0.1", 8080)


def test_each_setting_is_documented_and_only_secrets_lack_a_flag():
    flags = set(re.findall(r"--[\w-]+", rolemapper("run", "--help", COLUMNS=300).out))
    page = (ROOT / "docs/reference/settings.md").read_text()
    for model in (ElasticsearchSettings, OperatorSettings):
        for field in model.model_fields:
            assert (model.flag(field) in flags) == (field not in SECRETS), field
            assert f"`{model.variable(field)}`" in page
