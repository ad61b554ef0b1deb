"""`revoke`, for what the lab cannot show: LDAP realms, races and partial failures."""

import pytest

ANA = ("revoke", "--username", "ana", "--realm", "corp")


@pytest.mark.parametrize("flag", ["--username", "--realm"])
@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([""], "is blank"),
        ([" \t"], "is blank"),
        (["*"], "is a pattern"),
        (["an?"], "is a pattern"),
        (["/a.+/"], "is a pattern"),
        (["\udcff"], "not UTF-8"),
        (["ana", "ben"], "more than once"),
    ],
)
def test_anything_but_one_exact_name_is_refused_before_any_call(cli, server, flag, values, words):
    options = {"--username": ["ana"], "--realm": ["corp"], flag: values}
    done = cli("revoke", "--yes", *(f"{name}={value}" for name, given in options.items() for value in given))
    assert done.status == 2
    assert server.calls == []
    assert flag in done.err
    assert words in done.err


@pytest.mark.parametrize("realm_type", ["ldap", "active_directory"])
def test_in_a_directory_other_spellings_are_the_same_user_and_similar_names_are_not(cli, server, realm_type):
    for name in ("ANA", " ana ", "ana@example.com", "CORP\\ana", "an a", "anabel"):
        server.add_key(name, name, realm_type=realm_type)
    server.add_key("elsewhere", realm="other")
    server.tokens = {"ana": 1, "ANA": 2, "Ana": 4, "ana@example.com": 8}
    done = cli(*ANA, "--yes", "-o", "json")
    assert done.status == 0
    assert done.json["tokens"] == 3
    assert done.json["apiKeys"] == ["ANA", " ana "]
    assert [key["id"] for key in done.json["similarApiKeys"]] == ["ana@example.com", "CORP\\ana", "an a", "elsewhere"]
    assert server.tokens == {"Ana": 4, "ana@example.com": 8}
    assert "cannot find those of another spelling" in done.err


@pytest.mark.parametrize(("realm_type", "status"), [("saml", 0), (None, 1)])
def test_elsewhere_another_spelling_is_left_alone_and_an_unknown_realm_type_fails(cli, server, realm_type, status):
    server.add_key("upper", "ANA", realm_type=realm_type)
    done = cli(*ANA, "--yes")
    assert done.status == status
    assert list(server.keys) == ["upper"]
    assert "ANA in the realm corp has 1 API key, which revoke leaves alone" in done.err


def test_in_a_directory_a_mapping_counts_if_any_spelling_matches_it(cli, server):
    server.add_key("key")
    server.grant("all-but-ana", {"all": [{"except": {"field": {"username": ["ana", "ANA", "Ana"]}}}]})
    server.grant("mixed-case", {"field": {"username": "aNa"}})
    server.grant("ben", {"field": {"username": "ben"}})
    assert cli(*ANA, "-o", "json").json["stillGranted"] == ["all-but-ana", "mixed-case"]


def test_credentials_that_appear_during_a_round_are_ended_by_the_next(cli, server):
    def race():
        server.tokens["ana"], server.after_logout = 2, lambda: None
        server.add_key("late")

    server.tokens, server.after_logout = {"ana": 2}, race
    done = cli(*ANA, "--yes")
    assert done.status == 0
    assert server.tokens == {}
    assert server.keys == {}
    assert "appeared meanwhile" in done.out
    assert "Invalidated 4 tokens and 1 API key of ana" in done.out


def test_a_user_who_keeps_logging_in_fails_the_command(cli, server):
    server.after_logout = lambda: server.tokens.update(ana=1)
    done = cli(*ANA, "--yes")
    assert done.status == 1
    assert "Disable the user at the identity provider" in done.err


def test_a_key_that_cannot_be_invalidated_is_named_and_the_others_count(cli, server):
    server.add_key("stuck")
    server.add_key("rule", metadata={"kibana": {"type": "alerting_rule"}})
    server.stuck = {"stuck"}
    done = cli(*ANA, "--yes", "-o", "json")
    assert done.status == 1
    assert done.json["complete"] is False
    assert done.json["activeApiKeys"] == ["stuck"]
    assert done.json["apiKeys"] == done.json["alertingApiKeys"] == ["rule"]


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/_security/oauth2", (0, ["key"], [])),
        ("/_security/_query", (1, [], [])),
        ("/_security/role_mapping", (1, ["key"], None)),
    ],
)
def test_one_refused_call_fails_the_command_and_does_not_stop_the_rest(cli, server, path, expected):
    server.add_key("key")
    server.tokens = {"ana": 1}
    server.refused.append(path)
    done = cli(*ANA, "--yes", "-o", "json")
    assert done.status == 1
    assert done.json["complete"] is False
    assert (done.json["tokens"], done.json["apiKeys"], done.json["stillGranted"]) == expected


@pytest.mark.parametrize("options", [(), ("--yes",), ("--yes", "-o", "json")])
def test_it_says_that_tokens_made_with_a_key_stay_even_if_no_key_is_left(cli, server, options):
    assert 'DELETE _security/oauth2/token {"username": "ana", "realm_name": "_es_api_key"}' in cli(*ANA, *options).err
