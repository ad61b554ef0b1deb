import json

import pytest

from tests.forms import TYPE, attributes
from tests.specs import SRE

BODY = {"enabled": True, "roles": ["viewer"], "rules": SRE}
PROVIDER = 'provider["registry.terraform.io/elastic/elasticstack"]'


def resource(name, **values):
    return {"mode": "managed", "type": TYPE, "name": name, "values": attributes(name, BODY) | values}


def shown(*resources, key="planned_values", **fields):
    return {"format_version": "1.2", key: {"root_module": {"resources": list(resources)}}, **fields}


def state(*providers):
    resources = [
        {"mode": "managed", "type": TYPE, "provider": provider, "instances": [{"attributes": attributes(name, BODY)}]}
        for name, provider in zip("ab", providers, strict=True)
    ]
    return {"version": 4, "terraform_version": "1.9.0", "resources": resources}


def plan_with_providers(in_root, in_module, **changes):
    def module(key, **fields):
        return {"resources": [{"mode": "managed", "type": TYPE, "provider_config_key": key} | fields]}

    root = module(in_root) | {"module_calls": {"team": {"module": module(in_module, **changes)}}}
    return shown(resource("a", id=None), resource("b", id=None), configuration={"root_module": root})


def connected(name, *endpoints):
    return resource(name, elasticsearch_connection=[{"endpoints": list(endpoints), "username": name}])


def changed(action):
    return shown(resource("a"), resource_changes=[{"type": TYPE, "change": {"actions": [action]}}])


def check(cli, document):
    files = {"tf.json": json.dumps(document), "users.yaml": "- {username: ana, never: [superuser]}"}
    return cli("test", "-f", "tf.json", "--users", "users.yaml", "-o", "json", files=files)


PARTIAL = {
    "incomplete": (shown(resource("a"), complete=False), "complete: false"),
    "errored": (shown(resource("a"), errored=True), "errored: true"),
    "errored early": ({"format_version": "1.2", "terraform_version": "1.9.0", "errored": True}, "errored: true"),
    "enabled is unknown": (shown(resource("a", enabled=None)), "only after an apply"),
    "forgotten": (changed("forget"), "stays on the server"),
    "endpoints": (shown(connected("a", "https://a:9200"), connected("b", "https://b:9200")), "endpoints"),
    "endpoints and the provider's": (shown(connected("a", "https://a:9200"), resource("b")), "endpoints"),
    "aliases in a state": (state(PROVIDER, f"{PROVIDER}.staging"), "provider"),
    "aliases in a plan": (plan_with_providers("elasticstack", "elasticstack.staging"), "provider"),
    "clusters in a shown state": (shown(resource("a"), resource("b", id="other/b"), key="values"), "cluster"),
}
WHOLE = {
    "complete": shown(resource("a"), resource("b", id=None), complete=True, errored=False),
    "deleted": changed("delete"),
    "same endpoints": shown(connected("a", "https://a", "https://b"), connected("b", "https://b/", "https://a")),
    "one alias in a state": state(f"{PROVIDER}.staging", f"{PROVIDER}.staging"),
    "one alias in a plan": plan_with_providers("elasticstack.staging", "elasticstack.staging"),
    "an alias for a data source": plan_with_providers("elasticstack", "elasticstack.staging", mode="data"),
    "an alias for another type": plan_with_providers("elasticstack", "aws.west", type="aws_instance"),
}


@pytest.mark.parametrize("case", PARTIAL)
def test_a_check_fails_unless_the_input_is_the_whole_of_one_server(cli, case):
    document, words = PARTIAL[case]
    done = check(cli, document)
    assert done.status == 1
    [gap] = done.json["unread"]
    assert words in gap["message"]


@pytest.mark.parametrize("case", WHOLE)
def test_the_whole_of_one_server_is_read(cli, case):
    assert check(cli, WHOLE[case]).status == 0


@pytest.mark.parametrize(("identifier", "status"), [("one/b", 0), (None, 0), ("two/b", 1)])
def test_two_states_must_have_the_same_cluster_id(cli, identifier, status):
    files = {"in/a.json": shown(resource("a", id="one/a")), "in/b.json": shown(resource("b", id=identifier))}
    done = cli("diff", "--from", "in/a.json", "-f", "in", "--deny-gain", "superuser", files=files)
    assert done.status == status
    assert ("another server" in done.out) == bool(status)
