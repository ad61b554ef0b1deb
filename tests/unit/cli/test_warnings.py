import re
from pathlib import Path

import pytest
import yaml

from deploy.generate import ROOT
from rolemapper.models.warnings import CODES, IGNORE_ANNOTATION
from tests.lab.resources import manifest
from tests.specs import spec

CASES = Path(__file__).with_name("cases")
EVERYONE = spec(rules={"any": [{"field": {"username": "*"}}, {"field": {"group": "a"}}]})


def annotated(data, codes):
    item = manifest("a", data)
    item["metadata"]["annotations"] = {IGNORE_ANNOTATION: codes}
    return {"a.yaml": item}


def codes(done):
    return [finding["code"] for finding in done.json["findings"]]


def test_a_warning_that_is_meant_can_be_silenced_but_no_error_can(cli):
    check = ("validate", "--strict", "-o", "json", "a.yaml")
    assert codes(cli(*check, files=annotated(EVERYONE, ""))) == ["unknown-field", "matches-everyone"]
    assert codes(cli(*check, files=annotated(EVERYONE, "unknown-field"))) == ["matches-everyone"]
    assert cli(*check, "--ignore-warnings", "matches-everyone").status == 0
    assert cli(*check, files=annotated(EVERYONE, "unknown-field, matches-everyone")).status == 0
    assert codes(cli(*check, files=annotated(spec(rules={"all": []}), ",".join(CODES)))) == [None]


def test_a_misspelt_code_is_pointed_out(cli):
    assert "did you mean not-text? [unknown-code]" in cli("validate", "a.yaml", files=annotated(spec(), "nottext")).out
    assert "did you mean not-text?" in cli("validate", "a.yaml", "--ignore-warnings", "nottext").err


def test_the_docs_list_every_code():
    listed = re.findall(r"^\| `([a-z-]+)` \|", (ROOT / "docs/reference/warnings.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(CODES)


def test_annotations_for_github_keep_users_text_as_text(cli):
    text = yaml.safe_dump(manifest("a", spec(rules={"field": {"%0A\n::stop-commands::a ##[error]": "a"}})))
    done = cli("validate", "-o", "github", "a,b:c%.yaml", files={"a,b:c%.yaml": text})
    lines = done.out.splitlines()
    assert len(lines) == 2
    assert lines[0].startswith("::warning file=a%2Cb%3Ac%25.yaml,line=10,title=rolemapper%3A unknown-field::spec.")
    assert "%250A" in lines[0]
    assert "##[" not in done.out
    assert cli("validate", "-o", "github", "-f", "-", input="a: [").out.startswith("::error title=rolemapper::line 1")


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("kind: ", "kind:\xa0", "U+00A0"),
        ("  rules", "\xa0\xa0rules", "U+00A0"),
        ("roles", "rol\u0435s", "U+0435"),
        ("field", "field\u200b", "U+200B"),
        ("- viewer", "\u2013 viewer", "U+2013"),
    ],
)
def test_a_character_that_causes_an_error_is_named(cli, old, new, named):
    done = cli("validate", "-f", "-", input=yaml.safe_dump(manifest("a", spec())).replace(old, new))
    assert done.status == 1
    assert named in done.out


@pytest.mark.parametrize(
    ("never", "granted", "warns"),
    [
        ("kibana-admin", "kibana_admin", True),
        ("kibana_admn", "kibana_admin", True),
        ("super_user", "superuser", True),
        ("editors", "editor", True),
        ("superuser", "viewer", False),
        ("team_a_admin", "team_b_admin", False),
        ("tier1", "tier2", False),
        ("logs_writer", "logs_reader", False),
        ("editor", "editor", False),
    ],
)
def test_a_never_that_cannot_fail_says_so_and_points_out_a_near_match(cli, never, granted, warns):
    files = {"a.yaml": manifest("a", spec(roles=[granted])), "users.yaml": [{"username": "a", "never": [never]}]}
    command = ("test", "-f", "a.yaml", "--users", "users.yaml", "-o", "json")
    assert codes(cli(*command, files=files)) == ["misspelt-never" if warns else "cannot-fail"] * (never != granted)
    assert codes(cli(*command, "--ignore-warnings", "misspelt-never,cannot-fail")) == []


@pytest.mark.parametrize(
    ("file", "code", "words"),
    [
        ("except-username.yaml", "except-username", '"ANA" logs in as the same user'),
        ("groups-in-one-value.json", "joined-values", "two or more DNs"),
        ("nested-claim.yaml", "unknown-field", "leaves out a claim that is an object"),
        ("placeholder.txt", "unresolved-variable", '"<your.name>" looks like a placeholder'),
        ("template-lowercase.yaml", "unknown-field", '"toLowerCase" is not a field of a user'),
        ("trailing-space.json", "surrounding-space", 'the except does not exclude "contractors"'),
    ],
)
def test_a_common_mistake_fails_a_strict_check(cli, file, code, words):
    done = cli("validate", "--strict", "-o", "json", CASES / file)
    assert done.status == 1
    assert codes(done) == [code]
    assert words in done.json["findings"][0]["message"]
