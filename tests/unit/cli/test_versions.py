"""Regular expressions and templates that different versions of Elasticsearch read differently."""

import pytest

from tests.lab.resources import manifest
from tests.specs import DIFFERENT_ON_9, ONLY_VALID_ON_9, SRE, spec


def username(value):
    return {"field": {"username": value}}


def file(rules, name="a.yaml"):
    return {name: manifest("a", spec(rules=rules))}


def explain(cli, rules, name):
    user = ("--username", name, "--realm", "saml1", "--group", "sre")
    answer = cli("explain", "-f", "a.yaml", "-o", "json", *user, files=file(rules)).json
    return answer["roles"] if answer["complete"] else "undecided"


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        (ONLY_VALID_ON_9, "Elasticsearch 8 refuses"),
        (r"/[a\_-.]/", "Elasticsearch 8 refuses"),
        (r"/[\!-\p]/", "Elasticsearch 9 refuses"),
        (DIFFERENT_ON_9, "match different values"),
        (r"/x[^\+-9]/", "match different values"),
    ],
)
def test_it_is_a_warning_and_no_error(cli, pattern, words):
    done = cli("validate", "a.yaml", "-o", "json", files=file(username(pattern)))
    [finding] = done.json["findings"]
    assert done.status == 0
    assert finding["code"] == "regex-version"
    assert words in finding["message"]


def test_what_both_versions_read_alike_gets_no_warning(cli):
    alike = [r"/[\w.\-]+/", r"/[\w-a]/", r"/[\\-a]/", r"/[+-\.-9]/", r"/a\.-b/", r"/\[\.-_]/", r'/"[\.-_]"/', r"[\.-_]"]
    assert cli("validate", "--strict", "a.yaml", files=file(username(alike))).status == 0


def test_what_both_versions_refuse_is_an_error(cli):
    done = cli("validate", "a.yaml", files=file(username(r"/([\w\.-]+/")))
    assert done.status == 1
    assert "it lacks a closing )" in done.out


@pytest.mark.parametrize(
    ("rules", "name", "expected"),
    [
        (username(DIFFERENT_ON_9), "ana5", "undecided"),
        (username(DIFFERENT_ON_9), "ana-b", "undecided"),
        (username(DIFFERENT_ON_9), "ana", ["viewer"]),
        (username(DIFFERENT_ON_9), "ana!", []),
        (username(ONLY_VALID_ON_9), "ana", "undecided"),
        ({"any": [SRE, username(DIFFERENT_ON_9)]}, "ana5", ["viewer"]),
        ({"any": [SRE, username(ONLY_VALID_ON_9)]}, "ana", "undecided"),
    ],
)
def test_explain_answers_only_where_the_versions_agree(cli, rules, name, expected):
    assert explain(cli, rules, name) == expected


@pytest.mark.parametrize("pattern", [DIFFERENT_ON_9, ONLY_VALID_ON_9])
def test_no_command_gives_an_all_clear_that_holds_on_one_version_only(cli, pattern):
    only_on_9 = {"all": [username(pattern), username("ana-b")]}
    files = file(only_on_9) | file(username("other"), "old.yaml")
    files |= {"never.yaml": [{"username": "ana-b", "realm": "saml1", "never": ["viewer"]}]}
    files |= {"guarantee.yaml": [{"role": "viewer", "onlyIf": SRE}]}
    [role] = cli("who", "viewer", "-f", "a.yaml", "-o", "json", files=files).json["roles"]
    assert role["ways"] == []
    assert role["complete"] is False
    for users in ("never.yaml", "guarantee.yaml"):
        done = cli("test", "-f", "a.yaml", "--users", users)
        assert done.status == 1
        assert "Elasticsearch 8" in done.out
    done = cli("diff", "--from", "old.yaml", "-f", "a.yaml", "--deny-gain", "viewer", "-o", "json")
    assert done.status == 1
    assert done.json["roles"][0]["complete"] is False


def test_a_mapping_that_one_version_refuses_does_not_prove_that_a_role_is_kept(cli):
    files = file({"any": [SRE, username(ONLY_VALID_ON_9)]}) | file(SRE, "old.yaml")
    files |= {"old2.yaml": manifest("b", spec(rules=username(ONLY_VALID_ON_9)))}
    done = cli("diff", "--from", "old.yaml", "--from", "old2.yaml", "-f", "a.yaml", "-o", "json", files=files)
    # The deleted mapping may have been refused too, and then what it had stored earlier is lost.
    assert [(role["role"], role["complete"]) for role in done.json["roles"]] == [("*", False), ("viewer", False)]


def test_a_guarantee_may_use_such_an_expression_but_is_not_proved_by_it(cli):
    files = file(username("ana5")) | {"users.yaml": [{"role": "viewer", "onlyIf": username(DIFFERENT_ON_9)}]}
    done = cli("test", "-f", "a.yaml", "--users", "users.yaml", files=files)
    assert done.status == 1
    assert "Elasticsearch 8" in done.out


@pytest.mark.parametrize(
    "source",
    ['[{{#groups}}"{{toLowerCase}}",{{/groups}}"viewer"]', '["{{#username}}{{strip.toLowerCase}}{{/username}}"]'],
)
def test_a_template_that_may_call_a_java_method_gives_no_all_clear(cli, source):
    templates = [{"template": {"source": source}, "format": "json"}]
    files = {"a.yaml": manifest("a", spec(roles=None, roleTemplates=templates))}
    files |= {"never.yaml": [{"username": "SUPERUSER", "groups": ["sre", "SUPERUSER"], "never": ["superuser"]}]}
    files |= {"guarantee.yaml": [{"role": "superuser", "onlyIf": username("ana")}]}
    for users in ("never.yaml", "guarantee.yaml"):
        assert cli("test", "-f", "a.yaml", "--users", users, files=files).status == 1
    assert "such as 8.19, call the Java method" in cli("validate", "a.yaml").out
