"""A real Elasticsearch with security, and the calls that tests make to it."""

import contextlib
import json
import os
import shutil
import sys
import time
import uuid
from urllib.parse import quote

import jwt
import requests
import yaml

from rolemapper.text import jsontext
from tests.lab import build, parts
from tests.lab.certificates import CLIENT_SUBJECT
from tests.lab.processes import eventually, free_port

NOBODY = 65534
TOKENS = "/_security/oauth2/token"
# Lives in the file realm and may touch the security index, so it can close that index and open it again.
KEEPER = ("keeper", "keeper-password")

# A test's server is short-lived and shares its cores, so these options minimise its total CPU time.
FRUGAL_JVM = (
    "-Xms768m -Xmx768m -XX:TieredStopAtLevel=1 -XX:-UseG1GC -XX:+UseSerialGC -XX:-AlwaysPreTouch"
    " -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote -XX:-UsePerfData -Xlog:disable"
    " -Djdk.tls.namedGroups=x25519,secp256r1"
) + (" -XX:+UseTransparentHugePages" if sys.platform == "linux" else "")
# Without the optimising compiler, Java does not use the processor's AES instructions, and ChaCha20 is much faster.
FRUGAL_CIPHERS = ["TLS_CHACHA20_POLY1305_SHA256", "TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256"]


def login_headers(username, realm, claims):
    """Returns the headers that log this user in to one of the lab's JWT realms."""
    now = int(time.time())
    standard = {"sub": username, "iss": realm, "aud": "lab", "iat": now - 5, "exp": now + 600, "jti": str(uuid.uuid4())}
    return {"Authorization": f"Bearer {jwt.encode(claims | standard, build.JWT_KEY, 'HS256')}"}


class Elasticsearch:
    user, password = "elastic", build.PASSWORD

    def __init__(self, sandbox, certificates, name="elasticsearch", *, tls=True, tuned=False):
        """`tuned` gives the JVM its optimising compiler, as real servers have, for whatever is timed.

        It costs start-up time. Without it, the server is set up to use as little CPU as it can in a short life.
        """
        self.sandbox, self.name, self.port, self.tuned = sandbox, name, free_port(), tuned
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        self.ca = certificates.ca
        self.home = sandbox.path / name
        self.session = requests.Session()
        self.session.trust_env = False
        self.session.verify = str(self.ca)
        self._install(certificates, tls)

    def _install(self, certificates, tls):
        shutil.copytree(parts.locate("elasticsearch"), self.home)
        config = self.home / "config"
        for file in (certificates.ca, *certificates.server):
            shutil.copy(file, config)
        (config / "elasticsearch.yml").write_text(yaml.safe_dump(self._settings(tls)))
        (config / "role_mapping.yml").write_text(f'superuser: ["{CLIENT_SUBJECT}"]\n')
        (config / "users").write_text(":".join(KEEPER) + "\n")
        (config / "users_roles").write_text("keeper:keeper\n")
        everything = {"names": ["*"], "privileges": ["all"], "allow_restricted_indices": True}
        (config / "roles.yml").write_text(yaml.safe_dump({"keeper": {"cluster": ["all"], "indices": [everything]}}))
        (self.home / "tmp").mkdir()
        if os.geteuid() == 0:
            for path in (self.home, *self.home.rglob("*")):
                os.chown(path, NOBODY, NOBODY)

    def _settings(self, tls):
        realms = {"file.file": {"order": 0}, "native.native": {"order": 1}}
        for realm in build.JWT_REALMS:
            realms[f"jwt.{realm}"] = {
                "order": len(realms),
                "allowed_issuer": realm,
                "allowed_audiences": ["lab"],
                "allowed_signature_algorithms": ["HS256"],
                "client_authentication.type": "none",
                "claims": {"principal": "sub", "groups": "groups", "dn": "dn"},
            }
        settings = {
            "discovery.type": "single-node",
            "network.host": "127.0.0.1",
            "http.port": self.port,
            "transport.port": free_port(),
            "cluster.routing.allocation.disk.threshold_enabled": False,
            "script.max_compilations_rate": "100000/1m",  # Generated cases would use up the default.
            "xpack.license.self_generated.type": "trial",
            "xpack.security.enabled": True,
            "xpack.security.autoconfiguration.enabled": False,
            "xpack.security.authc.realms": realms,
        }
        if not self.tuned:  # Each write makes a tiny segment, which is cheaper to read than to map.
            settings["node.store.allow_mmap"] = False
            # The serial collector leaves garbage in the heap, which that breaker would take for a lack of memory.
            settings["indices.breaker.total.use_real_memory"] = False
        if tls:
            realms["pki.pki"] = {"order": len(realms)}
            settings["xpack.security.authc.token.enabled"] = True
            settings["xpack.security.http.ssl"] = {
                "enabled": True,
                "key": "server.key",
                "certificate": "server.crt",
                "certificate_authorities": ["ca.crt"],
                "client_authentication": "optional",
            } | ({} if self.tuned else {"cipher_suites": FRUGAL_CIPHERS})
        return settings

    def launch(self):
        jvm = "-Xms1g -Xmx1g" if self.tuned else FRUGAL_JVM
        env = os.environ | {"ES_JAVA_HOME": parts.java_home(), "ES_JAVA_OPTS": jvm, "ES_TMPDIR": str(self.home / "tmp")}
        if not self.tuned:
            env["CLI_JAVA_OPTS"] = "-XX:TieredStopAtLevel=1 -XX:-UsePerfData"  # For the launcher's own JVM.
        # Elasticsearch refuses to run as root.
        user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}
        self.process = self.sandbox.spawn(self.name, [self.home / "bin/elasticsearch"], env=env, **user)

    def await_start(self):
        health = "/_cluster/health?wait_for_status=yellow&timeout=1s"
        self.sandbox.await_start(
            self.name, self.process, lambda: self.call("GET", health).ok and self.call("GET", "/_license").ok
        )

    def stop(self):
        self.sandbox.kill(self.process)

    def call(self, method, path, body=None, **options):
        options = {"auth": (self.user, self.password), "timeout": 30} | options
        return self.session.request(method, self.url + path, json=body, **options)

    def json(self, method, path, body=None, **options):
        answer = self.call(method, path, body, **options)
        assert answer.ok, answer.text
        return answer.json()

    def mappings(self):
        answer = self.call("GET", "/_security/role_mapping")
        assert answer.status_code in (200, 404), answer.text
        return answer.json()

    def roles(self):
        """The roles that are not built in."""
        found = self.json("GET", "/_security/role")
        return {name: role for name, role in found.items() if not role["metadata"].get("_reserved")}

    def put(self, name, body, refresh="true"):
        return self.json("POST", f"/_security/role_mapping/{quote(name, safe='')}?refresh={refresh}", body)

    def delete(self, name, refresh="true"):
        self.call("DELETE", f"/_security/role_mapping/{quote(name, safe='')}?refresh={refresh}")

    def reset(self):
        """Removes every mapping, role, native user and API key, so that no test depends on those that ran before it."""
        self.clear(all_roles=True)
        for name, user in self.json("GET", "/_security/user").items():
            if not user["metadata"].get("_reserved"):
                self.call("DELETE", f"/_security/user/{quote(name, safe='')}")
        if keys := self.json("GET", "/_security/api_key?active_only=true")["api_keys"]:
            self.json("DELETE", "/_security/api_key", {"ids": [key["id"] for key in keys]})

    def clear(self, *, all_roles=False):
        """Removes the mappings, and the roles that an operator has written."""
        # The refresh makes writes with refresh=false visible first, and then the deletes.
        for _ in range(2):
            self.as_keeper("POST", "/.security*/_refresh?expand_wildcards=all")
            # Only the names: some tests store rules too deep for Python to parse.
            for name in jsontext.loads(self.call("GET", "/_security/role_mapping").content):
                self.delete(name, refresh="false")
        for name, role in self.roles().items():
            if all_roles or "rolemapper" in role["metadata"]:
                self.call("DELETE", f"/_security/role/{quote(name, safe='')}?refresh=false")
        self.as_keeper("POST", "/.security*/_refresh?expand_wildcards=all")

    @contextlib.contextmanager
    def file_settings(self, mappings):
        """Read-only mappings, as ECK makes them."""
        folder = self.home / "config/operator"
        folder.mkdir(exist_ok=True)

        def publish(state):
            metadata = {"version": str(time.time_ns() // 1000), "compatibility": "8.4.0"}
            (self.home / "settings.new").write_text(
                json.dumps({"metadata": metadata, "state": {"role_mappings": state}})
            )
            (self.home / "settings.new").replace(folder / "settings.json")
            eventually(lambda: sum(name.endswith("-operator-mapping") for name in self.mappings()) == len(state))

        publish(mappings)
        try:
            yield
        finally:
            publish({})

    def as_keeper(self, method, path, body=None):
        return self.call(method, path, body, auth=KEEPER, headers={"X-elastic-product-origin": "kibana"})

    def authenticate(self, username, realm="saml1", **claims):
        """A real login. `groups` and `dn` are the user's; any other claim becomes metadata.jwt_claim_<name>."""
        return self._as_user("GET", "/_security/_authenticate", None, username, realm, claims)

    def new_session(self, username, realm="saml1", **claims):
        """An access token, as Kibana holds one. The user needs a role with the privilege manage_token."""
        answer = self._as_user("POST", TOKENS, {"grant_type": "client_credentials"}, username, realm, claims)
        assert answer.ok, answer.text
        return answer.json()["access_token"]

    def roles_of_session(self, token):
        """None once it has been invalidated."""
        answer = self.call("GET", "/_security/_authenticate", auth=None, headers={"Authorization": f"Bearer {token}"})
        assert answer.status_code in (200, 401), answer.text
        return set(answer.json()["roles"]) if answer.ok else None

    def new_api_key(self, username, realm="saml1", key=None, **claims):
        """A key that a user makes after a real login. The user needs the privilege manage_own_api_key."""
        answer = self._as_user("POST", "/_security/api_key", {"name": "key"} | (key or {}), username, realm, claims)
        assert answer.ok, answer.text
        return answer.json()

    def accepts_api_key(self, key):
        headers = {"Authorization": f"ApiKey {key['encoded']}"}
        answer = self.call("GET", "/_security/_authenticate", auth=None, headers=headers)
        assert answer.status_code in (200, 401), answer.text
        return answer.ok

    @contextlib.contextmanager
    def native_user(self, username, *roles):
        """A user of the native realm. It yields the variables that make a command log in as that user."""
        password = f"{username}-password"
        self.json("PUT", f"/_security/user/{username}", {"password": password, "roles": roles})
        try:
            yield {"ELASTICSEARCH_USERNAME": username, "ELASTICSEARCH_PASSWORD": password}
        finally:
            self.json("DELETE", f"/_security/user/{username}")

    def call_as(self, method, path, username, realm="saml1", body=None, **claims):
        """Any call, made with a real login."""
        return self._as_user(method, path, body, username, realm, claims)

    def _as_user(self, method, path, body, username, realm, claims):
        return self.call(method, path, body, auth=None, headers=login_headers(username, realm, claims))

    def login(self, username, realm="saml1", **claims):
        """The roles that this user really gets."""
        answer = self.authenticate(username, realm, **claims)
        assert answer.ok, answer.text
        return set(answer.json()["roles"])

    def usage(self):
        """How many role-mapping calls the server has counted: (reads, writes and deletes)."""
        [node] = self.json("GET", "/_nodes/usage")["nodes"].values()
        count = node["rest_actions"].get
        writes = count("security_put_role_mappings_action", 0) + count("security_delete_role_mapping_action", 0)
        return count("security_get_role_mappings_action", 0), writes

    def role_writes(self):
        [node] = self.json("GET", "/_nodes/usage")["nodes"].values()
        return sum(node["rest_actions"].get(f"security_{verb}_role_action", 0) for verb in ("put", "delete"))

    def writes(self):
        return self.usage()[1]
