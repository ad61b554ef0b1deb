"""Inputs in the shapes that people really have."""

from pathlib import Path

import pytest

CASES = Path(__file__).with_name("cases")
KIM = ("--username", "kim", "--realm", "sso")


def exported(done):
    return {item["spec"]["name"]: item["spec"] for item in done.json["items"]}


@pytest.mark.parametrize(
    ("file", "status", "names", "words"),
    [
        ("file-scalar.yml", 1, [], "splits a value that is not in a list at its commas"),
        ("file-dotted-role.yml", 1, [], "drops a role with a dot"),
        ("file-wildcard.yml", 0, ["file-viewer"], "does not support wildcards"),
        (
            "console-variable.txt",
            1,
            [],
            'mapping staff: not converted: the mapping depends on the variable "${contractorGroup}"',
        ),
        ("console-answer.txt", 0, ["ops"], "Exported 1"),
        ("curl.sh", 0, ["dashboards"], "Exported 1"),
        ("eck-policy.yaml", 0, ["sso_all"], "Exported 1"),
        ("secret-with-file.yaml", 0, ["file-editor"], "--realm"),
        ("terraform-state.json", 0, ["ops"], "Exported 1"),
    ],
)
def test_export(cli, file, status, names, words):
    done = cli("export", "-o", "json", "-f", CASES / file)
    assert done.status == status
    assert list(exported(done)) == names
    assert words in done.err


@pytest.mark.parametrize(
    ("file", "status", "words"),
    [
        ("terraform.tf", 1, "terraform show -json"),
        ("saved-answer.json", 1, 'error: mapping "everyone": rules.all: an empty all'),
        ("any-realm-or-group.yaml", 0, "you probably meant `all`. [realm-in-any]"),
        ("superuser-for-a-realm.yaml", 0, 'everyone in the realm "sso" gets superuser'),
        ("nested-realm.yaml", 1, "write realm.name: sso"),
        ("no-break-space.yaml", 0, "U+00A0 (no-break space)"),
    ],
)
def test_validate(cli, file, status, words):
    done = cli("validate", CASES / file)
    [line] = done.out.splitlines()
    assert done.status == status
    assert words in line


@pytest.mark.parametrize(
    ("file", "user", "words"),
    [
        ("native-realm.yaml", ("--username", "kim", "--realm", "default_native"), "native, file or reserved users"),
        ("billing.yaml", (*KIM, "--group", "staff,billing,eng"), "the realm needs a delimiter"),
        ("billing.yaml", (*KIM, "--metadata", "saml(groups)=[billing]"), "the value is in metadata.saml(groups)"),
        (
            "billing.yaml",
            (*KIM, "--group", "cn=billing,dc=example,dc=org"),
            "the short name, and the user the whole DN",
        ),
        ("billing.yaml", ("--user", CASES / "authenticate-ldap.json"), "the short name, and the user the whole DN"),
        ("bare-claim.yaml", (*KIM, "--metadata", "oidc(org_id)=o1"), "the user's key is metadata.oidc(org_id)"),
    ],
)
def test_explain(cli, file, user, words):
    done = cli("explain", "-o", "json", "-f", CASES / file, *user)
    [rules] = (mapping["rules"] for mapping in done.json["mappings"])
    assert done.status == 0
    assert done.json["roles"] == []
    assert words in (rules["note"] or rules["rules"][1]["note"])


@pytest.mark.parametrize(
    ("neighbour", "words"),
    [
        ("eck-policy.yaml", "gets superuser from sso_all"),
        ("saved-answer.json", "gets superuser from everyone"),
        ("terraform.tf", "terraform show -json"),
        ("console-variable.txt", "${contractorGroup}"),
    ],
)
def test_never_superuser_does_not_pass_beside(cli, neighbour, words):
    files = {f"in/{name}": (CASES / name).read_text() for name in ("billing.yaml", neighbour)}
    command = ("test", "-f", "in", "--users", "users.yaml")
    done = cli(*command, files=files | {"users.yaml": "- {username: kim, realm: sso, never: [superuser]}"})
    assert done.status == 1
    assert words in done.out
    assert cli(*command, "--exclude", neighbour).status == 0


def test_a_misspelt_never(cli):
    done = cli("test", "-f", CASES / "billing.yaml", "--users", CASES / "never-misspelt.yaml")
    assert done.status == 0
    assert "no mapping gives Billing_Reader, so this check cannot fail, but one gives billing_reader" in done.err
