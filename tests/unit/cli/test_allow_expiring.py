"""`--allow-expiring`, which must let a gain pass only if every path to it ends in time."""

import pytest

from tests.command import documents
from tests.lab.resources import manifest
from tests.specs import spec, users

NOW, LIMIT, TOO_LATE = "2990-01-01T00:00:00Z", "2990-01-01T08:00:00Z", "2990-01-01T08:00:01Z"
DENIALS = [("--deny-gain", "super*"), ("--deny-index", "payments-*"), ("--deny-admin",)]
BASE = manifest("base", spec(rules=users("ben")))


def grant(end, name="grant", role="superuser", user="ana", **more):
    return manifest(name, spec(roles=[role], rules=users(user), **({"expiresAt": end} if end else {}), **more))


def reader(*names):
    return manifest("reader", {"indices": [{"names": names, "privileges": ["read"]}]}, kind="ElasticsearchRole")


def stored(end):
    marker = {"owner": "another", "namespace": "default", "name": "copy", "expiresAt": end}
    return {"enabled": True, "roles": ["superuser"], "rules": users("ana"), "metadata": {"rolemapper": marker}}


def diff(cli, old, new, *options):
    files = {"old.json": documents(BASE, *old), "new.json": documents(BASE, *new)}
    return cli("diff", "--from", "old.json", "-f", "new.json", "--at", NOW, *options, files=files)


@pytest.mark.parametrize("denial", DENIALS, ids=lambda denial: denial[0])
@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        pytest.param([], [grant(LIMIT)], 0, id="ends at the limit"),
        pytest.param([grant("2990-01-01T01:00:00Z")], [grant(LIMIT)], 0, id="extended to the limit"),
        pytest.param([], [grant(TOO_LATE)], 1, id="ends after the limit"),
        pytest.param([grant(LIMIT)], [grant(TOO_LATE)], 1, id="extended past the limit"),
        pytest.param([grant(LIMIT)], [grant(None)], 1, id="made permanent"),
        pytest.param([], [grant(LIMIT), grant(None, "second")], 1, id="beside a permanent mapping"),
        pytest.param([], [grant(LIMIT), grant(TOO_LATE, "second", user="eve")], 1, id="beside another user's"),
        pytest.param([], [grant(LIMIT), {"copy": stored(LIMIT)}], 1, id="beside a marker with no resource"),
    ],
)
def test_a_gain_passes_only_if_it_ends_in_time(cli, denial, old, new, status):
    assert diff(cli, old, new, *denial).status == 1
    done = diff(cli, old, new, *denial, "--allow-expiring", "8h", "-o", "json")
    assert done.status == status
    assert done.json.get("allowedExpiring") == (None if status else ["grant"])
    assert [role["role"] for role in done.json["roles"] if role["gains"]] == ["superuser"]


@pytest.mark.parametrize(("end", "status"), [(LIMIT, 0), (None, 1)])
def test_a_wider_role_passes_only_if_all_who_hold_it_lose_it_in_time(cli, end, status):
    holders = [grant(LIMIT, role="reader"), grant(end, "second", "reader", "eve")]
    old, new = [*holders, reader("logs-*")], [*holders, reader("logs-*", "payments-*")]
    assert diff(cli, old, new, "--deny-index", "payments-*", "--allow-expiring", "8h").status == status


def test_a_temporary_grant_does_not_excuse_widening_a_role_that_had_no_mapping(cli):
    old, new = [reader("logs-*")], [grant(LIMIT, role="reader"), reader("logs-*", "payments-*")]
    assert diff(cli, old, new, "--deny-index", "payments-*", "--allow-expiring", "8h").status == 1


def test_a_fresh_grant_of_the_same_length_passes_with_a_warning_about_what_outlasts_it(cli):
    made = cli("grant", "superuser", "--username", "ana", "--realm", "r", "--for", "8h", "--reason", "x", "--name", "g")
    options = ("diff", "--from", "old.json", "-f", "old.json", "-f", "-", "--deny-admin", "--allow-expiring", "8h")
    done = cli(*options, files={"old.json": BASE}, input=made.out)
    assert done.status == 0
    assert "Allowed: --allow-expiring permits g (<stdin>:2) until " in done.out
    assert "g does not set endApiKeys, so API keys keep its roles" in done.out
    assert "does not set endSessions" not in done.out
    assert cli(*options, "--exit-code", input=made.out).status == 1


@pytest.mark.parametrize(("end", "status"), [(LIMIT, 0), (TOO_LATE, 1)])
def test_plan_lets_the_same_grants_pass(cli, server, end, status):
    options = ("--at", NOW, "--deny-gain", "superuser", "--allow-expiring", "8h", "-o", "json")
    done = cli("plan", "-f", "-", *options, input=documents(grant(end)))
    assert done.status == status
    assert done.json.get("allowedExpiring") == (None if status else ["grant"])


def test_plan_does_not_count_on_the_end_of_a_mapping_that_has_no_manifest(cli, server):
    server.mappings["copy"] = stored(LIMIT) | {"roles": ["reader"]}
    options = ("--at", NOW, "--deny-admin", "--allow-expiring", "8h")
    admin = manifest("reader", {"cluster": ["all"]}, kind="ElasticsearchRole")
    done = cli("plan", "-f", "-", *options, input=documents(admin, grant(LIMIT)))
    assert done.status == 1
    assert "becomes an administrator through reader." in done.out


def test_a_malformed_duration_is_refused(cli):
    done = diff(cli, [], [], "--allow-expiring", "8")
    assert done.status == 2
    assert '--allow-expiring: "8" is not a length of time' in done.err
