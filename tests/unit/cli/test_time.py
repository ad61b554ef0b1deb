import json
import shlex
import time
from datetime import datetime

import pytest
import yaml

from tests.command import documents
from tests.lab.resources import manifest
from tests.specs import SRE, spec, users

PAST, SOON, LATER = "2020-01-01T00:00:00Z", "2990-01-01T00:00:00Z", "2991-01-01T01:00:00+01:00"
ANA = ("--username", "ana", "--realm", "saml1")
WHY = ("--for", "2h", "--reason", "INC-42")


def grants(**ends):
    return documents(*(manifest(name, spec(rules=users("ana"), expiresAt=end)) for name, end in ends.items()))


def test_grant_prints_a_valid_manifest_whose_name_stays(cli):
    done = cli("grant", "superuser", "viewer", *ANA, *WHY, "-n", "access", "--connection", "infra/logs")
    body = yaml.safe_load(done.out)
    left = datetime.fromisoformat(body["spec"].pop("expiresAt")).timestamp() - time.time()
    assert done.status == 0
    assert done.err == ""
    assert 7100 < left <= 7201
    assert body["spec"] == {
        "roles": ["superuser", "viewer"],
        "rules": {"all": [{"field": {"realm.name": "saml1"}}, {"field": {"username": "ana"}}]},
        "endSessions": True,
        "connectionRef": {"name": "logs", "namespace": "infra"},
        "metadata": {"reason": "INC-42"},
    }
    assert cli("validate", "--strict", "-f", "-", input=done.out).status == 0

    def name(*options):
        return cli("grant", *options, "--reason", "x", "--until", SOON, "-o", "json").json["metadata"]["name"]

    assert name("viewer", "superuser", *ANA, "--connection", "infra/logs") == body["metadata"]["name"]
    assert len({name("viewer", "--username", user, "--realm", "r") for user in ("a.b", "a_b", "A.b", "名", "字")}) == 5


@pytest.mark.parametrize("name", ["a*", "/x/", "/*", "no", "1e3", "a\\*?", "x" * 300, "a\nb: c"])
@pytest.mark.parametrize("flag", ["--username", "--group"])
def test_a_name_is_never_a_pattern(cli, flag, name):
    text = cli("grant", "viewer", flag, name, "--realm", "r*", *WHY).out
    assert ("endSessions" in text) == (flag == "--username")

    def roles(who, realm="r*"):
        user = (flag, who, *(["--username", "someone"] if flag == "--group" else []))
        return cli("explain", "-f", "-", *user, "--realm", realm, "-o", "json", input=text).json["roles"]

    assert roles(name) == ["viewer"]
    assert roles(name, "rx") == []
    assert roles("ab") == roles("x") == roles("/y") == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--username", " ", "--realm", "r", *WHY), "--username is blank"),
        (("--username", "a", "--realm", "", *WHY), "--realm is blank"),
        (("--username", "\udcff", "--realm", "r", *WHY), "not UTF-8"),
        (("--realm", "r", *WHY), "either --username or --group"),
        ((*ANA, "--group", "g", *WHY), "either --username or --group"),
        (("--group", "g", "--realm", "r", "--end-sessions", *WHY), "members are not known"),
        (("--group", "g", "--realm", "r", "--end-api-keys", *WHY), "--end-api-keys: a group's members"),
        ((*ANA, "--end-api-keys", "--no-end-sessions", *WHY), "could create new keys"),
        ((*ANA, "--reason", "x"), "needs exactly one end"),
        ((*ANA, *WHY, "--until", SOON), "needs exactly one end"),
        *(((*ANA, "--reason", "x", "--for", text), "like 45m") for text in ("2", "0h", "-1h", "1.5h", "2 hours", "")),
        ((*ANA, "--reason", "x", "--until", "2990-01-01"), "like 2030-01-31T17:00:00Z"),
        ((*ANA, "--reason", "x", "--until", PAST), "has passed"),
        ((*ANA, *WHY, "--name", "No"), "--name: "),
    ],
)
def test_grant_prints_nothing_for_bad_input(cli, options, words):
    done = cli("grant", "viewer", *options)
    assert done.status == 2, done.err
    assert done.out == "", done.err
    assert words in done.err, done.err


def test_an_expired_mapping_is_absent_and_an_end_is_shown(cli):
    files = {"m.yaml": grants(old=PAST, new=SOON), "users.yaml": "[{username: ana, realm: saml1, roles: [viewer]}]"}
    done = cli("explain", "-f", "m.yaml", *ANA, files=files)
    assert f"new: gives viewer until {SOON}" in done.out
    assert "old" not in done.out
    assert "old counts as absent" in done.err
    assert cli("explain", "-f", "m.yaml", *ANA, "--at", SOON).out.startswith("Roles: none")
    assert len(cli("explain", "-f", "m.yaml", *ANA, "--at", "2019-01-01T00:00:00Z", "-o", "json").json["mappings"]) == 2
    assert f"until {SOON}" in cli("who", "-f", "m.yaml").out
    assert f"until {SOON}" in cli("who", "-f", "m.yaml", "-o", "csv").out
    assert cli("who", "-f", "m.yaml", "--at", LATER, "-o", "json").json["roles"] == []
    tested = cli("test", "-f", "m.yaml", "--users", "users.yaml")
    assert tested.status == 0
    assert f"new ends at {SOON}" in tested.out
    assert cli("test", "-f", "m.yaml", "--users", "users.yaml", "--at", LATER).status == 1
    [finding] = cli("validate", "-f", "m.yaml", "-o", "json").json["findings"]
    assert finding["severity"] == "warning"
    assert finding["code"] == "expired"
    assert cli("who", "-f", "m.yaml", "--at", "tomorrow").status == 2


def test_an_expired_manifest_claims_no_name(cli):
    text = documents(manifest("old", spec(name="x", expiresAt=PAST)), manifest("new", spec(name="x")))
    assert cli("validate", "-f", "-", input=text).status == 0
    assert "absent" not in cli("who", "-f", "-", input=text).err


@pytest.mark.parametrize(
    ("duration", "gains", "passes"), [("8h", True, False), ("9h", False, False), (None, False, True)]
)
def test_diff_applies_max_duration_but_knows_that_a_change_may_be_merged_later(cli, duration, gains, passes):
    entry = {"namespaces": ["team"], "roles": ["superuser"], "maxDuration": "8h", "allowEndSessions": True}
    options = *ANA, "--reason", "x", "--for", duration or "1h", "--end-api-keys", "-n", "team", "-o", "json"
    body = cli("grant", "superuser", *options).json
    assert body["spec"]["endApiKeys"] is True
    body["spec"] |= {} if duration else {"expiresAt": None}
    other = manifest("other", spec(), namespace="home")
    files = {"old.yaml": documents(other), "new.yaml": documents(other, body)}
    gate = "--operator-namespace", "home", "--tenants", json.dumps([entry]), "--deny-gain", "superuser"
    done = cli("diff", "--from", "old.yaml", "-f", "new.yaml", *gate, "-o", "json", files=files)
    assert any(role["gains"] for role in done.json["roles"]) == gains
    assert (done.status == 0) == passes
    assert ("maxDuration" in done.out + done.err) != gains
    assert cli("diff", "--from", "new.yaml", "-f", "new.yaml", *gate).status == 0


@pytest.mark.parametrize("fields", [{"endApiKeys": True}, {"sessionScope": "Realm"}])
def test_export_keeps_the_markers_logout_fields(cli, fields):
    fields |= {"endSessions": True}
    marker = {"owner": "default", "namespace": "a", "name": "b", "connection": "default", **fields}
    saved = {"b": {"enabled": True, "roles": ["viewer"], "rules": users("ana"), "metadata": {"rolemapper": marker}}}
    assert cli("explain", "-f", "saved.json", *ANA, files={"saved.json": saved}).out.startswith("Roles: viewer")
    assert fields.items() <= yaml.safe_load(cli("export", "-f", "saved.json").out)["spec"].items()


def test_a_lasting_mapping_is_not_called_redundant_for_one_that_ends(cli):
    assert cli("who", "-f", "-", "-o", "json", input=grants(lasting=None, brief=SOON)).json["addNothing"] == ["brief"]


@pytest.mark.parametrize(
    ("old", "new", "gains", "loses", "words"),
    [
        ({"a": SOON}, {"a": LATER}, True, False, f"a is extended from {SOON} to {LATER}"),
        ({"a": SOON}, {"a": None}, True, False, "a is made permanent"),
        ({"a": PAST}, {"a": SOON}, True, False, f"until {SOON}"),
        ({"a": SOON}, {"b": LATER}, True, False, f"at {SOON}"),
        ({"a": SOON}, {"a": SOON, "b": None}, True, False, "through b"),
        ({"a": LATER}, {"a": SOON}, False, True, "a is cut short"),
        ({"a": None}, {"a": SOON}, False, True, "a is made to end"),
        ({"a": LATER}, {"b": "2991-01-01T00:00:00Z"}, False, False, "Nobody's access changes"),
        ({"a": SOON, "b": None}, {"a": LATER, "b": None}, False, False, "Nobody's access changes"),
        ({"a": PAST, "b": SOON}, {"b": SOON}, False, False, "Nobody's access changes"),
    ],
)
def test_diff_compares_every_time_from_now_on(cli, old, new, gains, loses, words):
    options = ("diff", "--from", "old.yaml", "-f", "new.yaml", "--deny-gain", "view*")
    done = cli(*options, files={"old.yaml": grants(**old), "new.yaml": grants(**new)})
    assert done.status == gains, done.out
    assert words in done.out, done.out
    roles = cli(*options, "-o", "json").json["roles"]
    assert [(bool(role["gains"]), bool(role["loses"])) for role in roles] == [(gains, loses)] * (gains or loses)
    for command in (line for line in done.out.splitlines() if "rolemapper explain" in line):
        assert cli(*shlex.split(command)[1:]).out.startswith("Roles: viewer")


def test_more_times_than_diff_compares_are_undecided(cli):
    def side(hour):
        ends = {index: f"{2900 + index}-01-01T0{hour}:00:00Z" for index in range(30)}
        return documents(*(manifest(f"m{i}", spec(roles=[f"r{i}"], expiresAt=end)) for i, end in ends.items()))

    done = cli("diff", "--from", "a", "-f", "b", "--deny-gain", "r0", files={"a": side(1), "b": side(2)})
    assert done.status == 1
    assert "undecided" in done.out


@pytest.mark.parametrize("at", [PAST, "garbled"])
def test_a_saved_answer_grants_whatever_its_marker_says(cli, at):
    marker = {"owner": "default", "namespace": "a", "name": "b", "connection": "default", "expiresAt": at}
    body = {
        "enabled": True,
        "roles": ["viewer"],
        "rules": SRE,
        "metadata": {"rolemapper": marker | {"endSessions": True}},
    }
    done = cli("who", "-f", "saved.json", "-o", "json", files={"saved.json": {"b": body}})
    assert [way["overdue"] for way in done.json["roles"][0]["ways"]] == [at == PAST]
