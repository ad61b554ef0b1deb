"""`revoke` and `audit`, with real tokens and real API keys."""

import json

from tests.command import rolemapper
from tests.lab.elasticsearch import TOKENS
from tests.specs import SRE, users

EVERYONE = {"field": {"username": "*"}}
LAB = {"metadata": {"lab": True}}


def managed(name, **more):
    """Returns the metadata of an object that an operator has written."""
    return {"rolemapper": {"owner": "default", "namespace": "access", "name": name, "connection": "default"} | more}


def test_revoke_ends_the_tokens_and_keys_of_one_user_and_of_nobody_else(scene, elasticsearch):
    def revoke(*options, realm="saml1", **variables):
        variables = scene.connection_variables() | variables
        return rolemapper("revoke", "--username", "leaver", "--realm", realm, *options, **variables)

    def alive():
        tokens_alive = [login for login, token in tokens.items() if elasticsearch.roles_of_session(token)]
        return tokens_alive, [login for login, key in keys.items() if elasticsearch.accepts_api_key(key)]

    elasticsearch.json("PUT", "/_security/role/login", {"cluster": ["manage_token", "manage_own_api_key"]} | LAB)
    scene.by_hand("everyone", ["login"], rules=EVERYONE)
    scene.by_hand("by-group", ["editor"], rules=SRE)
    scene.by_hand("by-name", ["superuser"], rules=users("leaver"))
    scene.by_hand("another-user", ["superuser"], rules=users("Leaver"))
    leaver, *others = logins = [("leaver", "saml1"), ("Leaver", "saml1"), ("leaver", "ldap1")]
    tokens = {login: elasticsearch.new_session(*login) for login in logins}
    alerting = {"name": "Alerting: .es-query/Disk full"}
    keys = {login: elasticsearch.new_api_key(*login, key=alerting) for login in logins}

    by_key = {"Authorization": f"ApiKey {keys[leaver]['encoded']}"}
    made = elasticsearch.json("POST", TOKENS, {"grant_type": "client_credentials"}, auth=None, headers=by_key)

    preview = revoke()
    assert preview.status == 0
    assert alive() == (logins, logins)
    assert f'"Alerting: .es-query/Disk full" (id {keys[leaver]["id"]})  <- a Kibana alerting rule' in preview.out
    assert 'by-group gives editor if a group is "sre"' in preview.out
    assert "leaver in the realm ldap1 has 1 API key, which revoke leaves alone" in preview.err

    misspelt = revoke(realm="smal1")
    assert misspelt.status == 1
    assert "has no realm named smal1" in misspelt.err

    no_password = {"ELASTICSEARCH_USERNAME": "", "ELASTICSEARCH_PASSWORD": ""}
    with_own_key = revoke("--yes", ELASTICSEARCH_API_KEY=keys[leaver]["encoded"], **no_password)
    assert with_own_key.status == 2
    assert alive() == (logins, logins)
    assert "give it other credentials" in with_own_key.err

    elasticsearch.json("PUT", "/_security/role/security", {"cluster": ["manage_security"]} | LAB)
    with elasticsearch.native_user("offboarder", "security") as login:
        spared = revoke("--yes", "--keep-api-keys", "-o", "json", **login)
        assert spared.status == 0
        assert spared.json["tokens"] == 1
        assert spared.json["apiKeys"] == []
        assert alive() == (others, logins)
        tokens[leaver] = elasticsearch.new_session(*leaver)
        done = revoke("--yes", "-o", "json", **login)
    assert done.status == 0
    assert done.json["tokens"] == 1
    assert done.json["apiKeys"] == [keys[leaver]["id"]]
    assert done.json["stillGranted"] == ["by-group", "by-name", "everyone"]
    assert alive() == (others, others)

    # A token that was made with a key survives, and the request in the warning ends it.
    owners = {"username": "leaver", "realm_name": "_es_api_key"}
    assert json.dumps(owners) in done.err
    assert elasticsearch.roles_of_session(made["access_token"]) is not None
    elasticsearch.json("DELETE", TOKENS, owners)
    assert elasticsearch.roles_of_session(made["access_token"]) is None


def test_audit_finds_what_no_resource_accounts_for_and_needs_only_read_security(scene, elasticsearch):
    def put_role(name, *indices, **more):
        body = {"indices": [{"names": indices, "privileges": ["read"]}] if indices else [], "metadata": managed(name)}
        elasticsearch.json("PUT", f"/_security/role/{name}", body | more)

    def audit(*options, **login):
        return rolemapper("audit", *options, **scene.connection_variables() | login)

    put_role("login", cluster=["manage_own_api_key"])
    put_role("auditor", cluster=["read_security"], **LAB)
    put_role("narrowed", "logs-*", "payments-*")
    put_role("widened", "logs-*")
    put_role("deleted", "logs-*")
    scene.by_hand("everyone", ["login"], rules=EVERYONE, metadata=managed("everyone"))
    scene.by_hand("by-group", ["viewer"], rules=SRE, metadata=managed("by-group"))
    scene.by_hand("overdue", ["viewer"], rules=users("nobody"), metadata=managed("o", expiresAt="2020-01-01T00:00:00Z"))
    scene.by_hand("by-hand", ["superuser"], rules=users("nobody"))
    held = {"stays": "superuser", "left": "superuser"} | {role: role for role in ("narrowed", "widened", "deleted")}
    for name, role in held.items():
        scene.by_hand(name, [role], rules=users(name), metadata=managed(name))
    keys = {name: elasticsearch.new_api_key(name)["id"] for name in held}
    keys["member"] = elasticsearch.new_api_key("member", groups=["sre"])["id"]
    with elasticsearch.native_user("gone", "login") as login:
        keys["gone"] = elasticsearch.json("POST", "/_security/api_key", {"name": "k"}, auth=(*login.values(),))["id"]
    elasticsearch.delete("left")
    elasticsearch.json("DELETE", "/_security/role/deleted")
    put_role("narrowed", "logs-*")
    put_role("widened", "logs-*", "payments-*")

    with elasticsearch.native_user("root", "superuser"), elasticsearch.native_user("auditor", "auditor") as login:
        done, text = audit("-o", "json", **login), audit("--exit-code", **login)
        ignoring = audit("--exit-code", "--ignore", "*", **login)
    names = {id: name for name, id in keys.items()} | {name: name for name in ("auditor", "root", "elastic", "login")}
    names |= {name: name for name in elasticsearch.mappings()}
    found, undecided = (
        {(item["code"], names[item["name"]]): item["message"] for item in done.json[key] if item["name"] in names}
        for key in ("findings", "undecided")
    )
    assert found.keys() == {
        ("unmanaged-mapping", "by-hand"),
        ("unmanaged-role", "auditor"),
        ("overdue-grant", "overdue"),
        ("native-admin", "root"),
        *(("outlived-api-key", name) for name in ("left", "narrowed", "deleted", "gone")),
    }
    assert 'also gives read on "payments-*"' in found["outlived-api-key", "narrowed"]
    assert undecided.keys() == {("outlived-api-key", "member")}
    assert done.status == 0
    assert done.json["complete"] is False
    assert done.json["notRead"] == {}
    assert text.status == 1
    assert ignoring.status == 0
    assert f'{keys["left"]}: The API key "key" belongs to left in the realm saml1. It holds the role' in text.out
