import base64
import json
import subprocess
import sys

import pytest

from tests.lab.operator import clean_environment
from tests.lab.processes import eventually, free_port
from tests.lab.scene import RBAC

NO_BASIC = {"ELASTICSEARCH_USERNAME": None, "ELASTICSEARCH_PASSWORD": None}


def least_privileged_key(elasticsearch):
    roles = {"rolemapper": {"cluster": ["manage_security"]}}
    return elasticsearch.json("POST", "/_security/api_key", {"name": "rolemapper", "role_descriptors": roles})


def credentials(method, scene):
    server = scene.elasticsearch
    if method == "basic in files":
        server.json("PUT", "/_security/user/accented", {"password": "pässwörd: ", "roles": ["superuser"]})
        files = {"USERNAME": "\ufeffaccented\r\n", "PASSWORD": "pässwörd: \n"}
        return {f"ELASTICSEARCH_{name}_FILE": scene.file(name, text) for name, text in files.items()}
    if method == "encoded API key":
        return {"ELASTICSEARCH_API_KEY": least_privileged_key(server)["encoded"]}
    if method == "API key as id:key":
        return {
            "ELASTICSEARCH_API_KEY_FILE": scene.file("key", "{id}:{api_key}\n".format(**least_privileged_key(server)))
        }
    if method == "bearer token":
        token = server.json("POST", "/_security/oauth2/token", {"grant_type": "client_credentials"})
        return {"ELASTICSEARCH_TOKEN": token["access_token"]}
    certificate, key = scene.lab.certificates.client
    return {"ELASTICSEARCH_CLIENT_CERT_FILE": certificate, "ELASTICSEARCH_CLIENT_KEY_FILE": key}


@pytest.mark.parametrize(
    "method", ["basic in files", "encoded API key", "API key as id:key", "bearer token", "client certificate"]
)
def test_each_way_to_authenticate_does_the_main_job(scene, method):
    scene.operator(**NO_BASIC | credentials(method, scene))
    readers = scene.mapping()
    readers.becomes("Created")
    assert scene.roles() == {"viewer"}
    readers.delete().goes()
    assert scene.roles() == set()


def test_a_cloud_id_leads_to_its_cluster(scene):
    host, port = scene.elasticsearch.url.removeprefix("https://").split(":")
    first, _, domain = host.partition(".")
    cloud_id = "lab:" + base64.b64encode(f"{domain}:{port}${first}$kibana".encode()).decode()
    scene.operator(ELASTICSEARCH_URL=None, ELASTICSEARCH_CLOUD_ID=cloud_id)
    scene.mapping().becomes("Created")


def test_several_urls_fail_over(scene):
    broken, first, last = scene.proxy(), scene.proxy(), scene.proxy()
    broken.fault = lambda call: call.answer(503)
    scene.operator(f"https://127.0.0.1:{free_port()}, {broken.url},{first.url},{last.url}")
    readers = scene.mapping()
    readers.becomes("Created")
    assert not last.calls
    first.stop()
    readers.edit(roles=["editor"]).becomes("Updated")
    assert scene.roles() == {"editor"}
    assert {event["type"] for event in readers.events()} <= {"Normal"}


def test_a_write_that_is_repeated_at_another_url_still_says_created(scene):
    lossy = scene.proxy()
    lossy.fault = lambda call: (call.deliver(), call.drop()) if call.writes_mapping else call.forward()
    scene.operator(f"{lossy.url},{scene.elasticsearch.url}")
    readers = scene.mapping()
    readers.becomes("Created")
    assert "warnings" not in readers.status


def test_the_environment_can_neither_replace_the_credentials_nor_widen_the_trust(scene):
    netrc = scene.file("netrc", "default login wrong password wrong\n")
    ca = scene.elasticsearch.ca
    operator = scene.operator(ELASTICSEARCH_CA_FILE=None, REQUESTS_CA_BUNDLE=ca, NETRC=netrc)
    readers = scene.mapping()
    readers.becomes("Unreachable", "not trusted; give its CA")
    operator.restart(ELASTICSEARCH_INSECURE_SKIP_VERIFY="true")
    readers.becomes("Created")
    eventually(lambda: "Certificates are not verified" in operator.log)


def test_a_rotated_password_file_is_read_again_at_the_first_401(scene, elasticsearch):
    elasticsearch.json("PUT", "/_security/user/rotating", {"password": "first-password", "roles": ["superuser"]})
    file = scene.file("password", "first-password")
    scene.operator(**NO_BASIC | {"ELASTICSEARCH_USERNAME": "rotating", "ELASTICSEARCH_PASSWORD_FILE": file})
    readers = scene.mapping()
    readers.becomes("Created")
    elasticsearch.json("POST", "/_security/user/rotating/_password", {"password": "second-password"})
    scene.file("password", "second-password")
    readers.edit(roles=["editor"]).becomes("Updated")
    readers.event("Updated")
    assert {event["type"] for event in readers.events()} == {"Normal"}


def test_another_namespace_is_denied_and_shown_a_value_that_works(scene):
    operator, team = scene.operator(), scene.namespace()
    readers = scene.mapping(namespace=team)
    message = readers.becomes("TenantDenied", "ROLEMAPPER_TENANTS")
    assert scene.roles() == set()
    value = message[message.index("[") : -1]
    assert json.loads(value) == [{"namespaces": [team], "roles": ["viewer"]}]
    operator.restart(ROLEMAPPER_TENANTS=value)
    readers.becomes("Created")
    assert scene.roles() == {"viewer"}

    operator.restart(ROLEMAPPER_TENANTS=None)
    readers.becomes("TenantDenied", "still active")
    assert scene.roles() == {"viewer"}
    operator.restart(ROLEMAPPER_TENANTS="[]")
    eventually(lambda: scene.roles() == set())


def test_with_no_default_connection_the_status_says_what_to_set(scene):
    scene.operator(**dict.fromkeys(scene.connection_variables()))
    readers = scene.mapping()
    readers.becomes("ConnectionNotReady", "ELASTICSEARCH_URL")
    readers.delete().goes()


def refusal(**variables):
    command = [sys.executable, "-m", "rolemapper", "run"]
    done = subprocess.run(command, env=clean_environment(**variables), capture_output=True, text=True, timeout=60)
    assert done.returncode == 2, done.stderr
    assert done.stdout == "", done.stderr
    assert done.stderr.count("\n") == 1, done.stderr
    return done.stderr


def test_what_cannot_start_says_why_in_one_line(scene):
    assert "KUBECONFIG: /nonexistent/kubeconfig" in refusal()
    assert "secret-token" not in refusal(KUBECONFIG=scene.file("broken", "users: [token: secret-token"))
    assert "cannot be reached" in refusal(KUBECONFIG=scene.kubeconfig(f"https://127.0.0.1:{free_port()}"))
    assert "ROLEMAPPER_LISTEN" in refusal(
        KUBECONFIG=scene.kubeconfig(), ROLEMAPPER_LISTEN=f"127.0.0.1:{scene.kubernetes.port}"
    )
    scene.kubernetes.json("DELETE", f"{RBAC}/clusterrolebindings/{scene.home}-resources")
    assert "ROLEMAPPER_NAMESPACES" in refusal(KUBECONFIG=scene.kubeconfig())


def test_a_missing_crd_says_what_to_install(scene, kubectl):
    printed = subprocess.check_output([sys.executable, "-m", "rolemapper", "crds"], text=True)
    kubectl("delete", "crd", "elasticsearchconnections.rolemapper.dev")
    try:
        assert "elasticsearchconnections.rolemapper.dev is missing; run: rolemapper crds" in refusal(
            KUBECONFIG=scene.kubeconfig()
        )
    finally:
        scene.kubernetes.install_crds(printed)


def test_a_wrong_password_shows_on_the_resources_at_the_cost_of_one_write_each(scene, kubectl):
    password = scene.file("password", scene.elasticsearch.password)
    operator = scene.operator(sweep=0.3, ELASTICSEARCH_PASSWORD=None, ELASTICSEARCH_PASSWORD_FILE=password)
    readers = scene.mapping()
    readers.becomes("Created")
    scene.file("password", "wrong-password")
    operator.restart()
    readers.becomes("Created", "[connection-failing]")
    assert "did not accept the credentials (401)" in kubectl("get", "rolemappings").stdout

    version = readers.get()["metadata"]["resourceVersion"]
    operator.restart()
    eventually(lambda: operator.metric("elasticsearch_requests_total", outcome="unauthorized") >= 3)
    assert readers.get()["metadata"]["resourceVersion"] == version
    scene.file("password", scene.elasticsearch.password)
    eventually(lambda: "warning" not in readers.becomes("Created"))
