"""Where kubectl works, the operator works: on the same cluster, and as the same user. The real kubectl is asked."""

import base64
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
import yaml

from rolemapper.kube.api import Api, ApiError
from rolemapper.kube.auth.kubeconfig import Source
from rolemapper.settings import SettingsError
from tests.command import rolemapper
from tests.lab import parts
from tests.lab.operator import clean_environment
from tests.lab.processes import eventually

REVIEWS = "/apis/authentication.k8s.io/v1/selfsubjectreviews"
PLUGIN = """#!/bin/sh
folder=$(dirname "$0")
echo $KUBERNETES_EXEC_INFO >>"$folder/runs"
cat "$folder/$ANSWER"
"""


def encoded(path):
    return base64.b64encode(path.read_bytes()).decode()


class Client:
    """A machine with kubeconfigs on it, and both programs."""

    def __init__(self, scene, folder, monkeypatch):
        self.scene, self.folder, self.monkeypatch = scene, folder, monkeypatch
        self.program = parts.locate("kubectl")  # While HOME is still ours.
        self.variables = {"HOME": str(folder), "KUBECONFIG": str(folder / "config")}
        self.cluster = {"server": scene.kubernetes.url, "certificate-authority": str(scene.lab.certificates.ca)}
        self.admin = dict(
            zip(("client-certificate", "client-key"), map(str, scene.lab.certificates.admin), strict=True)
        )
        self.account = {"token": scene.token}

    def write(self, file="config", name="a", current="a", cluster=None, user=None, **context):
        config = {
            "current-context": current,
            "clusters": [{"name": name, "cluster": self.cluster | (cluster or {})}],
            "users": [{"name": name, "user": self.account if user is None else user}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name, **context}}],
        }
        (path := self.folder / file).parent.mkdir(exist_ok=True)
        path.write_text(yaml.safe_dump(config))
        return path

    def kubectl(self, *arguments):
        command = [self.program, *arguments]
        return subprocess.run(
            command, env=clean_environment(**self.variables), capture_output=True, text=True, input=""
        )

    def api(self, kubeconfig=None, context=None):
        for name in ("HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY"):
            self.monkeypatch.delenv(name, raising=False)
            self.monkeypatch.delenv(name.lower(), raising=False)
        self.monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
        for name, value in self.variables.items():
            self.monkeypatch.setenv(name, value)
        return Api(Source(kubeconfig, context))

    def agrees(self, **flags):
        """Returns who both are."""
        options = [f"--{flag}={value}" for flag, value in flags.items()]
        theirs = self.kubectl("auth", "whoami", "-o", "json", *options)
        assert theirs.returncode == 0, theirs.stderr
        view = json.loads(self.kubectl("config", "view", "--minify", "-o", "json", *options).stdout)
        api = self.api(**flags)
        assert api.server == view["clusters"][0]["cluster"]["server"].rstrip("/")
        assert api.namespace == view["contexts"][0]["context"].get("namespace", "default")
        user = who(api)
        assert user == json.loads(theirs.stdout)["status"]["userInfo"]
        return user

    def plugin(self, **options):
        (self.folder / "plugin").write_text(PLUGIN)
        (self.folder / "plugin").chmod(0o755)
        run = {"command": "./plugin", "env": [{"name": "ANSWER", "value": "answer"}], "interactiveMode": "Never"}
        return {"exec": {"apiVersion": "client.authentication.k8s.io/v1", **run, **options}}

    def answer(self, lasts=None, **status):
        if lasts:
            status["expirationTimestamp"] = datetime.fromtimestamp(int(time.time()) + lasts, UTC).isoformat()
        credential = {"apiVersion": "client.authentication.k8s.io/v1", "kind": "ExecCredential", "status": status}
        (self.folder / "new").write_text(json.dumps(credential))
        (self.folder / "new").replace(self.folder / "answer")

    def runs(self):
        return [json.loads(line) for line in (self.folder / "runs").read_text().splitlines()]

    def certificate(self, name):
        issued = self.scene.lab.certificates.issue(name, common_name=name, organization_name="system:masters")
        return {"clientCertificateData": issued[0].read_text(), "clientKeyData": issued[1].read_text()}


def who(api):
    return api.call("POST", REVIEWS, {"apiVersion": "authentication.k8s.io/v1", "kind": "SelfSubjectReview"})["status"][
        "userInfo"
    ]


@pytest.fixture
def client(scene, tmp_path, monkeypatch):
    return Client(scene, tmp_path, monkeypatch)


def test_of_several_files_the_first_wins_and_the_flags_win_over_them(scene, client):
    other = {"server": scene.proxy(scene.kubernetes.url).url + "/"}
    first = client.write("first", namespace="one")
    second = client.write("elsewhere/second", "b", "b", other, namespace="two")
    namesake = client.write("namesake", cluster=other, user=client.admin, namespace="three")
    silent = client.write("silent", "c", "")
    (client.folder / "empty").touch()
    for files in ((first, second), (second, first), (first, namesake), (silent, "", "absent", "empty", second, first)):
        client.variables["KUBECONFIG"] = ":".join(name and str(client.folder / name) for name in files)
        client.agrees()
    client.agrees(context="a")
    client.agrees(kubeconfig=silent, context="c")
    client.write(".kube/config", namespace="home")
    client.variables |= {"KUBECONFIG": "", "KUBERNETES_SERVICE_HOST": "127.0.0.1", "KUBERNETES_SERVICE_PORT": "1"}
    client.agrees()


def test_each_kind_of_user_is_the_one_that_kubectl_is(scene, client):
    certificate, key = scene.lab.certificates.admin
    (client.folder / "token").write_text(scene.token + "\n")
    inline = {"client-certificate-data": encoded(certificate), "client-key-data": encoded(key)}
    someone = {
        "as": "zoë",
        "as-uid": "7",
        "as-groups": ["a", "b"],
        "as-user-extra": {"example.com/why": ["one", "two"]},
    }
    client.answer(token=scene.token)
    account = f"system:serviceaccount:{scene.home}:operator"
    for user, name in (
        (inline | {"token": None, "exec": None}, "admin"),
        (inline | someone, "zoë"),
        ({"tokenFile": "token"}, account),
        ({"tokenFile": "token", "token": "outdated"}, account),
        (client.plugin(), account),
        (client.plugin() | inline, "admin"),
    ):
        client.write(user=user)
        assert client.agrees()["username"] == name


def test_an_openid_connect_provider_still_gives_its_token(scene, client):
    settings = {"id-token": scene.token, "client-id": "lab", "idp-issuer-url": scene.proxy().url}
    client.write(user={"auth-provider": {"name": "oidc", "config": settings}})
    assert client.agrees()["username"].endswith(":operator")


def test_no_credentials_go_to_a_server_without_tls(scene, client):
    plain = scene.proxy(scene.kubernetes.url, tls=False)
    client.write(cluster={"server": plain.url})
    client.kubectl("get", "--raw", "/version")
    client.api().call("GET", "/version")
    assert {call.headers["User-Agent"].partition("/")[0] for call in plain.calls} == {"kubectl", "rolemapper"}
    assert not any("Authorization" in call.headers for call in plain.calls)


def test_the_operator_names_where_it_is_acts_as_told_stays_there_and_leaves_no_key_behind(scene, client):
    certificate, key = scene.lab.certificates.admin
    account = f"system:serviceaccount:{scene.home}:operator"
    user = {"client-certificate-data": encoded(certificate), "client-key-data": encoded(key), "as": account}
    api, temporary = scene.proxy(scene.kubernetes.url), client.folder / "tmp"
    api.fault = lambda call: call.answer(500)
    temporary.mkdir()
    wrong = client.write("wrong", "b", "b", {"server": api.url})
    right = client.write("right", current="", user=user, namespace=scene.home)
    operator = scene.new_operator(KUBECONFIG=f"{wrong}:{right}", TMPDIR=temporary)
    operator.command = (sys.executable, "-m", "rolemapper", "run", "--context", "a")
    operator.start()
    scene.mapping().becomes("Created")
    expected = {"server": scene.kubernetes.url, "context": "a", "own_namespace": scene.home, "as": account}
    assert expected.items() <= operator.records()[0].items()
    scene.connection(namespace=scene.namespace()).becomes("SecretNotReady", "may not get Secret")  # An admin may.
    assert operator.terminate() == 0
    assert list(temporary.iterdir()) == []
    assert api.calls == []


def test_switching_the_context_or_its_server_does_not_move_a_running_operator(scene, client):
    elsewhere = scene.proxy(scene.kubernetes.url)
    client.write()
    api = client.api()
    for name in ("b", "a"):
        client.write(name=name, current=name, cluster={"server": elsewhere.url}, user=client.admin)
        api.auth.renew(api.auth.session())
        assert who(api)["username"].endswith(":operator")
    assert elsewhere.calls == []


def test_a_plugins_credential_is_kept_until_it_expires_or_is_refused(scene, client):
    client.write(user=client.plugin(provideClusterInfo=True))
    client.answer(token="refused", lasts=120)
    api = client.api()
    client.answer(token=scene.token, lasts=120)
    with ThreadPoolExecutor(8) as pool:
        assert len({user["username"] for user in pool.map(who, [api] * 40)}) == 1
    assert client.kubectl("auth", "whoami").returncode == 0
    *ours, theirs = client.runs()
    assert ours == [theirs] * 2

    client.answer(**client.certificate("earlier"), lasts=3)
    api = client.api()
    assert who(api)["username"] == "earlier"
    client.answer(**client.certificate("later"), lasts=120)
    eventually(lambda: who(api)["username"] == "later")
    assert len(client.runs()) == 5


def test_the_watch_follows_a_plugins_certificate(scene, client):
    client.write(user=client.plugin(), namespace=scene.home)
    client.answer(**client.certificate("earlier"), lasts=3)
    operator = scene.operator(**client.variables)
    client.answer(**client.certificate("later"))
    scene.mapping().becomes("Created")
    eventually(lambda: scene.mapping(roles=[str(time.time())]).is_ready() and len(client.runs()) > 1)
    runs = len(client.runs())
    scene.mapping().delete().goes()
    assert len(client.runs()) == runs
    assert operator.metric("watch_restarts_total") == 0


def test_a_plugin_that_fails_is_named_at_the_start_and_later(scene, client):
    for options, words in (
        (
            {"command": "no-such-plugin", "installHint": "Ask\nfor it"},
            "cannot be run: No such file or directory. Ask for it",
        ),
        ({"command": "sh", "args": ["-c", "echo log in first >&2; exit 3"]}, "ended with status 3: log in first"),
        ({"command": "echo", "args": ["secret-token"]}, "printed no ExecCredential"),
        ({"interactiveMode": "Always"}, "needs a terminal"),
    ):
        client.write(user=client.plugin(**options))
        done = rolemapper("run", **client.variables)
        assert done.status == 2
        assert done.err.count("\n") == 1
        assert words in done.err
        assert "secret-token" not in done.err
    client.write(user=client.plugin())
    client.answer(token="refused")
    api = client.api()
    client.answer()
    with pytest.raises(ApiError, match=r"cannot be renewed: the exec plugin .* gave neither a token nor a certificate"):
        who(api)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"current": "b"}, 'no context "b", only ["a"]'),
        ({"current": ""}, "no current-context"),
        ({"cluster": {"server": None}}, 'in config, the cluster "a": server is missing'),
        ({"cluster": {"certificate-authority": "absent"}}, 'absent" cannot be read'),
        ({"cluster": {"certificate-authority": "config"}}, "contains no PEM certificate"),
        (
            {"cluster": {"insecure-skip-tls-verify": True}},
            'in config, the cluster "a": certificate-authority and insecure-skip-tls-verify contradict each other',
        ),
        (
            {
                "cluster": {
                    "certificate-authority": None,
                    "certificate-authority-data": "Y2E=",
                    "insecure-skip-tls-verify": True,
                }
            },
            "certificate-authority-data and insecure-skip-tls-verify contradict each other",
        ),
        ({"user": {"token": ["secret-token"]}}, 'the user "a": token is malformed'),
        ({"user": {"client-certificate": "config", "client-key": "config"}}, "are not a pair"),
    ],
)
def test_a_kubeconfig_that_kubectl_cannot_use_gets_a_message(client, changes, words):
    client.write(**changes)
    if changes != {"current": ""} and changes != {"cluster": {"server": None}}:  # For those it would try port 8080.
        assert client.kubectl("auth", "whoami").returncode
    with pytest.raises(SettingsError) as refusal:
        client.api()
    assert words in str(refusal.value)
    assert "secret-token" not in str(refusal.value)


@pytest.mark.parametrize(
    "setting", [{"as-groups": ["a"]}, {"as-uid": "7"}, {"as-user-extra": {"why": ["one"]}}], ids=min
)
def test_impersonation_that_names_no_user_is_refused(scene, client, setting):
    for cluster in ({}, {"server": scene.proxy(scene.kubernetes.url, tls=False).url}):
        client.write(cluster=cluster, user=client.admin | setting)
        assert "without impersonating a user" in client.kubectl("auth", "whoami").stderr
        with pytest.raises(SettingsError, match=f'in config, the user "a": {min(setting)} is set without "as"'):
            client.api()


def test_skipping_verification_is_allowed_with_no_ca_or_with_no_tls(scene, client):
    client.write(cluster={"certificate-authority": None, "insecure-skip-tls-verify": True})
    client.agrees()
    client.write(cluster={"server": scene.proxy(scene.kubernetes.url, tls=False).url, "insecure-skip-tls-verify": True})
    assert client.api().call("GET", "/version") == json.loads(client.kubectl("get", "--raw", "/version").stdout)


def test_a_plugin_is_found_on_the_programs_own_path_and_not_on_the_one_in_its_env(scene, client, monkeypatch):
    system, other = os.environ["PATH"], client.folder / "other"
    client.answer(token=scene.token)

    def write(own_path, plugins_path):
        variables = [{"name": "ANSWER", "value": "answer"}, {"name": "PATH", "value": f"{plugins_path}:{system}"}]
        client.write(user=client.plugin(command="plugin", env=variables))
        client.variables["PATH"] = f"{own_path}:{system}"

    other.mkdir()
    (other / "plugin").write_text("#!/bin/sh\nexit 1\n")
    (other / "plugin").chmod(0o755)
    write(client.folder, other)
    assert client.agrees()["username"].endswith(":operator")

    monkeypatch.chdir(client.folder)
    for own_path, words in (
        (client.folder / "absent", "on rolemapper's own PATH"),
        (".", "relative to the current folder"),
    ):
        write(own_path, client.folder)
        assert "executable plugin not found" in client.kubectl("auth", "whoami").stderr
        with pytest.raises(SettingsError, match=words):
            client.api()


def test_a_proxy_is_used_where_kubectl_uses_it(scene, client):
    """Every tunnel leads to the lab. An exempt server is on 0.0.0.0, which is this machine but no loopback to Go."""
    network, port = scene.proxy(scene.kubernetes.url, tls=False), scene.kubernetes.port
    bare, login = network.url.removeprefix("http://"), "Basic " + base64.b64encode(b"ana:p@ss").decode()
    far = {"server": f"https://0.0.0.0:{port}", "tls-server-name": "localhost"}
    home = dict(client.variables)
    for cluster, variables, expected in (
        (far, {"HTTPS_PROXY": f"http://ana:p%40ss@{bare}"}, {login}),
        (far, {"https_proxy": bare}, {None}),
        (far, {"HTTPS_PROXY": bare, "NO_PROXY": "example.com, 0.0.0.0:1"}, {None}),
        (far, {"HTTPS_PROXY": bare, "NO_PROXY": f"0.0.0.0:{port}"}, set()),
        (far, {"HTTPS_PROXY": "socks5://127.0.0.1:1", "no_proxy": "0.0.0.0/8"}, set()),
        (far, {"HTTP_PROXY": bare, "ALL_PROXY": bare}, set()),
        ({}, {"HTTPS_PROXY": bare}, set()),
        ({"proxy-url": f"http://ana:p%40ss@{bare}"}, {"NO_PROXY": "*"}, {login}),
    ):
        client.write(cluster=cluster)
        client.variables = home | variables
        for ask in (lambda: client.kubectl("get", "--raw", "/api").check_returncode(), lambda: who(client.api())):
            network.calls.clear()
            ask()
            assert {call.headers.get("Proxy-Authorization") for call in network.calls} == expected, variables


def test_the_watch_goes_through_a_proxy_that_wants_a_password_and_socks_gets_a_message(scene, client):
    network = scene.proxy(scene.kubernetes.url, tls=False)
    client.write(
        cluster={"server": "https://api.example.invalid", "tls-server-name": "localhost"}, namespace=scene.home
    )
    operator = scene.operator(**client.variables, HTTPS_PROXY=network.url.replace("http://", "ana:secret-word@"))
    scene.mapping().becomes("Created")
    eventually(lambda: any(call["verb"] == "watch" for call in scene.kubernetes.audit(scene.home)))
    assert all("Proxy-Authorization" in call.headers for call in network.calls)
    done = rolemapper("run", **client.variables, HTTPS_PROXY="socks5://ana:secret-word@127.0.0.1:1")
    assert done.status == 2
    assert done.err.count('HTTPS_PROXY names a "socks5" proxy') == 1
    assert "secret-word" not in done.err + operator.log


def test_a_plain_text_429_is_waited_out_by_listings_writes_and_the_watch(scene):
    api, throttled = scene.proxy(scene.kubernetes.url), {}

    def kind(call):
        if "/rolemappings" in call.path:
            kinds = {"watch": call.is_watch, "listing": "limit=250" in call.path, "status": "/status" in call.path}
            return next(filter(kinds.get, kinds), None)
        return None

    def throttle_each_once(call):
        if not kind(call) or throttled.setdefault(kind(call), call) is not call:
            return call.forward()
        return call.answer(429, b"Too many requests, please try again later.\n", {"Retry-After": 3})

    api.fault = throttle_each_once
    operator = scene.operator(KUBECONFIG=scene.kubeconfig(api.url))
    scene.mapping().becomes("Created")
    assert throttled.keys() == {"watch", "listing", "status"}
    for name, first in throttled.items():
        again = eventually(lambda name=name: [call for call in api.calls if kind(call) == name][1:])
        assert again[0].time - first.time >= 3
    assert operator.metric("reconciles_total", outcome="error") == 0
