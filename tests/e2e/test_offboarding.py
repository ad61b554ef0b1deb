"""`revoke` and `audit`, with real tokens and real API keys."""

from tests.command import rolemapper
from tests.specs import SRE, users

EVERYONE = {"field": {"username": "*"}}
LAB = {"metadata": {"lab": True}}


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

    preview = revoke()
    assert (preview.status, alive()) == (0, (logins, logins))
    assert f'"Alerting: .es-query/Disk full" (id {keys[leaver]["id"]})  <- a Kibana alerting rule' in preview.out
    assert 'by-group gives editor if a group is "sre"' in preview.out
    assert "leaver in the realm ldap1 has 1 API key, which revoke leaves alone" in preview.err

    misspelt = revoke(realm="smal1")
    assert misspelt.status == 1
    assert "has no realm named smal1" in misspelt.err

    no_password = {"ELASTICSEARCH_USERNAME": "", "ELASTICSEARCH_PASSWORD": ""}
    with_own_key = revoke("--yes", ELASTICSEARCH_API_KEY=keys[leaver]["encoded"], **no_password)
    assert (with_own_key.status, alive()) == (2, (logins, logins))
    assert "give it other credentials" in with_own_key.err

    elasticsearch.json("PUT", "/_security/role/security", {"cluster": ["manage_security"]} | LAB)
    with elasticsearch.native_user("offboarder", "security") as login:
        spared = revoke("--yes", "--keep-api-keys", "-o", "json", **login)
        assert (spared.status, spared.json["tokens"], spared.json["apiKeys"], alive()) == (0, 1, [], (others, logins))
        tokens[leaver] = elasticsearch.new_session(*leaver)
        done = revoke("--yes", "-o", "json", **login)
    assert (done.status, done.json["tokens"], done.json["apiKeys"]) == (0, 1, [keys[leaver]["id"]])
    assert done.json["stillGranted"] == ["by-group", "by-name", "everyone"]
    assert alive() == (others, others)
