import base64
import contextlib
import json
import time

from tests.lab.processes import eventually
from tests.lab.proxy import GENUINE
from tests.lab.resources import API, MERGE, manifest

LOGS = {"connectionRef": {"name": "logs"}}


def operator_with_no_default(scene, **variables):
    return scene.operator(**dict.fromkeys(scene.connection_variables()) | variables)


def test_mapping_connection_and_secret_may_arrive_in_the_worst_order(scene, kubectl):
    scene.by_hand("by-hand", roles=["other"], enabled=False)
    operator = operator_with_no_default(scene, sweep=0.5)
    readers = scene.mapping(**LOGS)
    readers.becomes("ConnectionNotReady", f"{scene.home}/logs does not exist")
    logs = scene.connection(secret=False)
    logs.becomes("SecretNotReady", "spec.auth.passwordSecretRef: Secret login does not exist")
    readers.becomes("ConnectionNotReady", "Secret login does not exist")
    scene.secret("login", password="x", **{"ca.crt": "not a certificate"})
    logs.becomes("SecretNotReady", 'spec.tls.caSecretRef: key "ca.crt" of Secret login contains no PEM')
    scene.login_secret(password=scene.elasticsearch.password + "\n")
    readers.becomes("Created")
    assert scene.roles() == {"viewer"}
    assert readers.status["targets"][0]["connection"] == logs.key
    eventually(lambda: logs.status["mappings"] == {"managed": 1, "unmanaged": 1, "orphaned": 0})
    assert kubectl("get", "esconn").stdout.splitlines()[1].split()[:6] == ["logs", "True", "Connected", "1", "1", "0"]
    secret_calls = [call for call in scene.kubernetes.audit(scene.home) if "/secrets" in call["requestURI"]]
    assert {call["verb"] for call in secret_calls} == {"get"}

    readers.delete().goes()
    logs.delete().goes()
    eventually(lambda: logs.key not in operator.get("/metrics").text)


def test_each_kind_of_credential_works_from_a_secret(scene, elasticsearch):
    roles = {"rolemapper": {"cluster": ["manage_security"]}}
    key = elasticsearch.json("POST", "/_security/api_key", {"name": "k", "role_descriptors": roles})
    token = elasticsearch.json("POST", "/_security/oauth2/token", {"grant_type": "client_credentials"})["access_token"]
    scene.secret("keys", encoded=key["encoded"] + "\n", pair=f"{key['id']}:{key['api_key']}", token=token)
    scene.secret(
        "client",
        **{
            name: path.read_bytes()
            for name, path in zip(("tls.crt", "tls.key"), scene.lab.certificates.client, strict=True)
        },
    )
    host, port = elasticsearch.url.removeprefix("https://127.").split(":")
    specs = {
        "encoded": {"auth": {"apiKeySecretRef": {"name": "keys", "key": "encoded"}}},
        "pair": {"auth": {"apiKeySecretRef": {"name": "keys", "key": "pair"}}},
        "token": {"auth": {"tokenSecretRef": {"name": "keys", "key": "token"}}},
        "certificate": {"auth": None, "tls": {"clientCertSecretRef": {"name": "client"}, "insecureSkipVerify": True}},
        "cloud": {"urls": None, "cloudId": "lab:" + base64.b64encode(f"{host}:{port}$127$kb".encode()).decode()},
    }
    operator_with_no_default(scene)
    for name, spec in specs.items():
        connection = scene.connection(name, **spec)
        scene.mapping(name, roles=[name], connectionRef={"name": name}).becomes("Created")
        connection.becomes("Connected")
        assert ("insecureSkipVerify" in str(connection.status.get("warnings"))) == (name == "certificate")
    assert scene.roles() == specs.keys()


def test_eck_needs_only_its_name_and_its_password_goes_only_to_its_service(scene, elasticsearch):
    host = f"logs-es-http.{scene.home}.svc"
    service = scene.proxy(certificate=scene.lab.certificates.issue("eck", hosts=[host]))
    network = scene.proxy(service.url, tls=False)
    scene.secret("logs-es-elastic-user", elastic=elasticsearch.password)
    scene.secret("logs-es-http-certs-public", **{"ca.crt": elasticsearch.ca.read_bytes()})
    operator_with_no_default(scene, HTTPS_PROXY=network.url, NO_PROXY="127.0.0.1")
    logs = scene.connection(urls=None, auth=None, tls=None, eck={"name": "logs"}, secret=False)
    scene.mapping(**LOGS).becomes("Created")
    logs.apply({"eck": {"name": "127.0.0.1/x"}}).becomes("Invalid", "spec.eck.name")
    both = manifest("both", {"eck": {"name": "logs"}, "urls": [service.url]}, "ElasticsearchConnection")
    refusal = scene.kubernetes.call("POST", f"{API}/namespaces/{scene.home}/elasticsearchconnections", both)
    assert "exactly one of urls, cloudId and eck" in refusal.json()["message"]
    assert {call.path for call in network.calls} == {f"{host}:9200"}


def test_eck_says_what_to_use_when_its_defaults_do_not_fit(scene, elasticsearch):
    host = f"logs-es-http.{scene.home}.svc"
    service, plain = scene.proxy(), scene.proxy(tls=False)
    network = scene.proxy(service.url, tls=False)
    scene.secret("logs-es-elastic-user", elastic=elasticsearch.password)
    operator_with_no_default(scene, sweep=0.3, HTTPS_PROXY=network.url)
    logs = scene.connection(urls=None, auth=None, tls=None, eck={"name": "logs"}, secret=False)
    assert "use spec.urls" in logs.becomes("SecretNotReady", "logs-es-http-certs-public")
    scene.secret("logs-es-http-certs-public", **{"ca.crt": elasticsearch.ca.read_bytes()})
    assert "use spec.urls" in logs.becomes("Unreachable", "another host name")
    network.upstream = plain.url
    assert "use spec.urls" in logs.becomes("Unreachable", "failed with a TLS error")
    assert plain.calls == []

    network.upstream = service.url
    service.present(scene.lab.certificates.issue("eck", hosts=[host]))
    certificate, key = scene.lab.certificates.client
    scene.secret("client", **{"tls.crt": certificate.read_bytes(), "tls.key": key.read_bytes()})
    logs.edit(tls={"clientCertSecretRef": {"name": "client"}}).becomes("Unauthorized", "add spec.auth")
    assert "Authorization" not in service.calls[-1].headers


def test_a_rotated_secret_is_read_at_the_first_401(scene, elasticsearch):
    elasticsearch.json("PUT", "/_security/user/turning", {"password": "first-password", "roles": ["superuser"]})
    scene.login_secret(password="first-password")
    operator_with_no_default(scene)
    scene.connection(
        secret=False, auth={"username": "turning", "passwordSecretRef": {"name": "login", "key": "password"}}
    )
    readers = scene.mapping(**LOGS)
    readers.becomes("Created")
    elasticsearch.json("POST", "/_security/user/turning/_password", {"password": "second-password"})
    scene.login_secret(password="second-password")
    readers.edit(roles=["editor"]).becomes("Updated")
    readers.event("Updated")
    assert "Unauthorized" not in {event["reason"] for event in readers.events()}


def test_the_status_says_which_of_reaching_logging_in_and_managing_fails(scene, elasticsearch):
    elasticsearch.json("PUT", "/_security/user/powerless", {"password": elasticsearch.password, "roles": ["viewer"]})
    operator_with_no_default(scene, sweep=0.3)
    password, down = {"passwordSecretRef": {"name": "login", "key": "password"}}, scene.proxy()
    down.stop()
    scene.connection("down", down.url).becomes("Unreachable", "refused the connection")
    scene.connection("powerless", auth={"username": "powerless", **password}).becomes("Unauthorized", "manage_security")
    scene.connection("elsewhere", namespace=scene.namespace()).becomes("SecretNotReady", "rbac.secretNamespaces")
    scene.connection("typo", auth={"tokenSecretRef": {"name": "login", "key": "tokn"}}).becomes(
        "SecretNotReady", '"password"'
    )
    logs = scene.connection()
    logs.becomes("Connected")
    scene.login_secret(password="changed-password")
    logs.becomes("Unauthorized", "(401)")


def test_a_url_is_somebodys_input(scene):
    operator = scene.operator()
    elsewhere, server = scene.proxy(), scene.proxy(tls=False)

    def endless(call, chunk, pause):
        call.handler.wfile.write(b"HTTP/1.1 200 OK\r\nX-elastic-product: Elasticsearch\r\n\r\n")
        with contextlib.suppress(OSError):
            while server.is_up:
                call.handler.wfile.write(chunk)
                time.sleep(pause)

    behaviours = {
        "trickle": (lambda call: endless(call, b" ", 0.2), "timed out"),
        "redirect": (lambda call: call.answer(307, headers={"Location": elsewhere.url}), "never followed"),
        "page": (lambda call: call.answer(403, b"inner-secret"), "the response is not from Elasticsearch"),
        "json": (
            lambda call: call.answer(400, b'{"error": {"reason": "inner-secret"}}'),
            "the response is not from Elasticsearch",
        ),
        "shape": (lambda call: call.answer(200, b'["inner-secret"]', GENUINE), "that is not from Elasticsearch"),
        "banner": (
            lambda call: (call.handler.wfile.write(b"inner-secret\r\n"), call.drop()),
            "without a complete response",
        ),
        "huge": (lambda call: endless(call, b" " * 2**20, 0), "more than 32 MiB"),
    }
    server.fault = lambda call: behaviours[call.path.split("/")[1]][0](call)
    handles = {name: scene.connection(name, f"{server.url}/{name}", auth=None) for name in behaviours}
    for url in ("file:///etc/passwd", "https://user:inner-secret@127.0.0.1", "https://127.0.0.1/?x="):
        assert "inner-secret" not in scene.connection("bad", url).becomes("Invalid", "spec.urls[0]: must")
    for name, handle in handles.items():
        handle.becomes("Unreachable", behaviours[name][1])
        assert "inner-secret" not in json.dumps(handle.status) + json.dumps(handle.events())
    assert "inner-secret" not in operator.log
    assert elsewhere.calls == []
    assert not any("Authorization" in call.headers for call in server.calls)


def test_credentials_over_plain_http_get_a_warning(scene):
    operator_with_no_default(scene)
    logs = scene.connection(url=scene.proxy(tls=False).url)
    logs.becomes("Connected")
    assert "unencrypted" in logs.status["warnings"][0]


def test_deleting_a_namespace_with_everything_in_it_removes_the_grants_and_finishes(scene):
    scene.kubernetes.start_controllers()
    team, proxy = scene.namespace(), scene.proxy()
    scene.grant("secrets", team)
    operator_with_no_default(scene, sweep=0.3)
    logs = scene.connection(url=proxy.url, namespace=team)
    for name in ("one", "two"):
        scene.mapping(name, team, **LOGS).is_ready()
    proxy.stop()  # So that the Secret is certainly gone before anything can be removed.
    scene.kubernetes.json("DELETE", f"/api/v1/namespaces/{team}")
    logs.becomes("SecretNotReady", f"waits for {team}/one, {team}/two", timeout=60)
    assert scene.roles() == {"viewer"}
    proxy.start()
    logs.goes()
    assert scene.roles() == set()
    eventually(lambda: scene.kubernetes.call("GET", f"/api/v1/namespaces/{team}").status_code == 404, 90)


def test_the_last_good_credentials_grant_nothing_and_without_them_a_delete_names_the_way_out(scene):
    operator = operator_with_no_default(scene, sweep=0.3)
    logs, readers = scene.connection(), scene.mapping(**LOGS)
    readers.is_ready()
    scene.kubernetes.json("DELETE", f"/api/v1/namespaces/{scene.home}/secrets/login")
    logs.becomes("SecretNotReady")
    readers.edit(roles=["editor"]).becomes("ConnectionNotReady", "still active")
    operator.restart()
    logs.delete()
    assert "Retain" in readers.delete().becomes("CleanupBlocked", "Secret login does not exist")
    assert logs.exists()
    readers.edit(deletionPolicy="Retain").goes()
    logs.goes()
    assert scene.roles() == {"viewer"}


def test_a_connection_whose_finalizer_is_refused_says_so_and_still_works(scene):
    version = "v1" if scene.kubernetes.version >= (1, 30) else "v1beta1"
    logs, policies = scene.connection(), f"/apis/admissionregistration.k8s.io/{version}/validatingadmissionpolic"
    rule = {"apiGroups": ["rolemapper.dev"], "apiVersions": ["*"], "operations": ["UPDATE"]}
    policy = {
        "matchConstraints": {"resourceRules": [rule | {"resources": ["elasticsearchconnections"]}]},
        "validations": [{"expression": f"object.metadata.namespace != '{scene.home}'", "message": "frozen"}],
    }
    binding = {"policyName": scene.home, "validationActions": ["Deny"]}
    for path, spec in ((f"{policies}ies", policy), (f"{policies}ybindings", binding)):
        scene.kubernetes.json("POST", path, {"metadata": {"name": scene.home}, "spec": spec})

    def editable():
        return scene.kubernetes.call("PATCH", f"{logs.path}?dryRun=All", {"spec": {"tenants": []}}, headers=MERGE).ok

    try:
        eventually(lambda: not editable())
        scene.operator(sweep=0.3)
        logs.becomes("Connected")
        assert "The finalizer cannot be added" in logs.status["warnings"][0]
        scene.mapping(connectionRef={"name": "logs"}).becomes("Created")
    finally:
        for path in (f"{policies}ybindings", f"{policies}ies"):
            scene.kubernetes.json("DELETE", f"{path}/{scene.home}")
        eventually(editable)
    eventually(lambda: logs.get()["metadata"].get("finalizers") and "warnings" not in logs.status)
