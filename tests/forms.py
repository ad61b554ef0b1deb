"""One mapping, written in each form that the commands read."""

import base64
import json
import shlex
from urllib.parse import quote

import yaml

TYPE = "elasticstack_elasticsearch_security_role_mapping"


def url(name, server="https://es:9200"):
    return f"{server}/_security/role_mapping/{quote(name, safe='')}"


def attributes(name, body):
    as_text = {key: json.dumps(body[key]) if key in body else None for key in ("rules", "role_templates", "metadata")}
    return {"id": f"cluster/{name}", "name": name, "enabled": body["enabled"], "roles": body.get("roles"), **as_text}


def state(name, body):
    instances = [{"attributes": attributes(name, body)}]
    resource = {"module": "module.a.module.b", "mode": "managed", "type": TYPE, "name": "x", "instances": instances}
    return json.dumps({"version": 4, "terraform_version": "1.9.0", "resources": [resource]}, indent=1)


def shown(name, body, key="values"):
    inner = {"resources": [{"mode": "managed", "type": TYPE, "name": "x", "values": attributes(name, body)}]}
    module = {"child_modules": [{"child_modules": [inner]}]}
    return json.dumps({"format_version": "1.0", key: {"root_module": module}})


def policy(name, body):
    spec = {"elasticsearch": {"securityRoleMappings": {name: body}}}
    envelope = {"apiVersion": "stackconfigpolicy.k8s.elastic.co/v1alpha1", "kind": "StackConfigPolicy"}
    return yaml.safe_dump(envelope | {"metadata": {"name": "policy"}, "spec": spec})


def script(name, body):
    data = shlex.quote(json.dumps(body))
    return f'curl -X PUT "{url(name, "$ES")}" -H "Content-Type: application/json" \\\n -d {data}\n'


BODY_FORMS = {
    "answer": lambda name, body: json.dumps({name: body}, indent=1),
    "request": lambda name, body: f"PUT {url(name, '')}\n{json.dumps(body, indent=1)}\n",
    "request and answer": lambda name, body: f"GET _security/role_mapping\n\n{json.dumps({name: body})}\n",
    "script": script,
    "here-document": lambda name, body: f"curl -XPOST {url(name)} --json @- <<'END'\n{json.dumps(body)}\nEND\n",
    "state": state,
    "shown state": shown,
    "shown plan": lambda name, body: shown(name, body, "planned_values"),
    "policy": policy,
    "file settings": lambda name, body: json.dumps({"metadata": {}, "state": {"role_mappings": {name: body}}}),
}


def holder(kind, **parts):
    return yaml.safe_dump({"apiVersion": "v1", "kind": kind, "metadata": {"name": "roles"}, **parts})


FILE_FORMS = {
    "file": lambda text: text,
    "stringData": lambda text: holder("Secret", stringData={"role_mapping.yml": text}),
    "data": lambda text: holder("Secret", data={"role_mapping.yml": base64.b64encode(text.encode()).decode()}),
    "ConfigMap": lambda text: holder("ConfigMap", data={"other": "a", "ldap-role-mappings.yaml": text}),
    "Helm's values": lambda text: yaml.safe_dump({"replicas": 3, "esConfig": {"role_mapping.yml": text}}),
    "Ansible": lambda text: yaml.safe_dump([{"hosts": "es", "vars": {"es_role_mapping": yaml.safe_load(text)}}]),
}


JSON_HEADER = ("-H", "Content-Type: application/json")
_PATH = "/_security/role_mapping/m"
_BODY = {"enabled": True, "roles": ["new"], "rules": {"field": {"username": "a"}}}


def _put(*options, **changes):
    return ("-XPUT", *options, "-d", json.dumps(_BODY | changes))


# Each is a path and curl's options for the mapping `m`. The end-to-end tests check both lists on a real server.
ACCEPTED_CALLS = [
    (f"{_PATH}/?pretty&refresh=wait_for", _put("-H", "content-type:application/JSON; charset=UTF-8")),
    (f"{_PATH}?human=true&filter_path=a", _put(*JSON_HEADER, "-H", "Accept: */*", "-H", "kbn-xsrf: true")),
    (_PATH, ("--json", json.dumps(_BODY))),
    (_PATH, ("-XDELETE", "-H", "Content-Type: application/json")),
]
REFUSED_CALLS = [
    (_PATH, _put()),
    (_PATH, _put("-H", "Content-Type: text/plain")),
    (_PATH, _put(*JSON_HEADER, *JSON_HEADER)),
    (_PATH, _put(*JSON_HEADER, "-H", "Accept: json")),
    (_PATH, _put(*JSON_HEADER, "-H", "Content-Length: 3")),
    (_PATH, _put(*JSON_HEADER, metadata=None)),
    (_PATH, _put(*JSON_HEADER, metadata=[])),
    (_PATH, _put(*JSON_HEADER, metadata={"_read_only": True})),
    (_PATH, _put(*JSON_HEADER, run_as=[])),
    (_PATH, (*JSON_HEADER, "-d", "\xa0" + json.dumps(_BODY))),
    (_PATH, ("-XDELETE", *JSON_HEADER, "-d", "{}")),
    ("/_xpack/security/role_mapping/m", _put(*JSON_HEADER)),
    ("/_xpack/security/role_mapping/m", ("-XDELETE",)),
    (f"/{_PATH}", ("-XDELETE",)),
    (f"{_PATH}/x", _put(*JSON_HEADER)),
    (f"{_PATH}%zz", _put(*JSON_HEADER)),
    (f"{_PATH}?timeout=1s", ("-XDELETE",)),
    (f"{_PATH}?refresh=yes", _put(*JSON_HEADER)),
]
