import base64
import json
import os
import random
import re

import pytest
import yaml

from rolemapper.inputs.manifests import read_manifests
from rolemapper.inputs.scope import gather
from rolemapper.models.rules import as_list
from tests.forms import BODY_FORMS, FILE_FORMS, TYPE, holder, policy, state
from tests.lab.resources import manifest
from tests.specs import SRE, spec

RULES = {"all": [SRE, {"except": {"field": {"groups": "contractors"}}}]}
BODY = {"enabled": True, "roles": ["editor"], "rules": RULES}
TEXT = json.dumps(BODY)
ANA = ("--username", "ana", "--realm", "saml1", "--group", "sre")
OURS = {"in/ours.yaml": yaml.safe_dump(manifest("ours", spec())), "users.yaml": "- {username: ana, never: [superuser]}"}
TEST = ("test", "-f", "in", "--users", "users.yaml")
DN = "cn=sre,dc=example"


def exported(done):
    return {item["spec"]["name"]: item["spec"] for item in done.json["items"]}


@pytest.mark.parametrize("path", ["in/saved.txt", "in/saved.json", "in/saved"])
@pytest.mark.parametrize("form", BODY_FORMS)
def test_every_command_reads_every_form_by_its_content(cli, form, path):
    files = {path: BODY_FORMS[form]("Site Ops", BODY), "users.yaml": "- {username: a, groups: [sre], never: [editor]}"}
    checked = cli("validate", "--strict", "in", "-o", "json", files=files)
    assert checked.status == 0
    assert checked.json["otherMappings"] == 1
    assert cli("explain", "-f", "-", *ANA, "-o", "json", input=files[path]).json["roles"] == ["editor"]
    assert 'gets editor from "Site Ops"' in cli(*TEST).out
    for source in ("in", path):
        done = cli("export", "-f", source, "-o", "json")
        assert done.status == 0
        assert exported(done) == {"Site Ops": {"name": "Site Ops", "adopt": True, "roles": ["editor"], "rules": RULES}}


@pytest.mark.parametrize("variable", ["${team}", "$TEAM", "{{ team }}", "x-$(TEAM)"])
@pytest.mark.parametrize("form", BODY_FORMS)
def test_a_variable_leaves_that_mapping_unconverted(cli, form, variable):
    text = BODY_FORMS[form]("staff", json.loads(TEXT.replace("contractors", variable)))
    files = OURS | {"in/saved.txt": text}
    for command in (TEST, ("validate", "in"), ("export", "-f", "in"), ("explain", *ANA, "-f", "in")):
        done = cli(*command, files=files)
        assert done.status == 1
        assert re.search(f"staff.*{re.escape(variable.removeprefix('x-'))}", done.out + done.err)
    assert [item["metadata"]["name"] for item in cli("export", "-f", "in", "-o", "json").json["items"]] == ["ours"]


@pytest.mark.parametrize("form", BODY_FORMS)
def test_a_role_template_and_a_note_are_no_variables(cli, form):
    templates = [{"template": {"source": "u_{{username}}"}}]
    body = {"enabled": True, "role_templates": templates, "rules": SRE, "metadata": {"note": "${kept}"}}
    done = cli("explain", *ANA, "-f", "-", "-o", "json", input=BODY_FORMS[form]("a", body))
    assert done.json["roles"] == ["u_ana"]
    assert done.json["complete"] is True


UNREAD = {
    "main.tf": f'resource "{TYPE}" "a" {{\n  name = "a"\n}}\n',
    "main.tf.json": {"resource": {TYPE: {"a": {"name": "a"}}}},
    "setup.py": "client.security.put_role_mapping(name='a', **body)\n",
    "setup.ps1": "Invoke-RestMethod -Method Put -Uri $es/_security/role_mapping/a -InFile a\n",
    "Makefile": "all:\n\tcurl -XPUT $(ES)/_security/role_mapping/a -d @a\n",
    "Dockerfile": "FROM a\nRUN curl -XPUT es/_security/role_mapping/a -d @a\n",
    ".gitlab-ci.yml": yaml.safe_dump({"job": {"script": ["curl -XPUT $ES/_security/role_mapping/a -d @a"]}}),
    "task.yml": yaml.safe_dump([{"uri": {"url": "{{ es }}/_security/role_mapping/a", "method": "PUT"}}]),
    "job.yaml": holder("Job", spec={"args": ["-X", "PUT", "http://es/_security/role_mapping/a"]}),
    "map.yaml": holder("ConfigMap", data={"a.json": TEXT}),
    "theirs.yaml": yaml.safe_dump({"apiVersion": "es.example.com/v1", "kind": "RoleMapping", "spec": BODY}),
    "values.yaml": yaml.safe_dump({"extraObjects": [manifest("a", spec())]}),
    "ours.yaml.j2": yaml.safe_dump(manifest("a", spec())).replace("viewer", "{{ role }}"),
    "ours.txt": yaml.safe_dump(manifest("a", spec())),
    "role_mapping.yml.j2": "{% for role in roles %}\n{{ role }}: []\n{% endfor %}\n",
    "sealed.yaml": holder("SealedSecret", spec={"encryptedData": {"role_mapping.yml": "AgB3"}}),
    "sops.yaml": holder("Secret", data={"role_mapping.yml": "ENC[AES256_GCM,data:a]"}),
    "vars.yml": "es_role_mapping: '{{ all_mappings }}'\n",
    "role-mappings.yaml": "admins: {roles: [superuser], groups: [sre]}\n",
    "copy.yml": yaml.safe_dump([{"blockinfile": {"path": "/etc/role_mapping.yml", "block": "a: [cn=a]"}}]),
    "Containerfile": "FROM a\nRUN echo 'a: [cn=a]' >> config/role_mapping.yml\n",
    "kustomization.yaml": yaml.safe_dump({"patches": [{"target": {"kind": "RoleMapping"}, "path": "a.yaml"}]}),
    "index.ts": "new elasticstack.ElasticsearchSecurityRoleMapping('a', options);\n",
    "twice.yaml": policy("a", BODY) + "spec: {}\n",
    "latin.txt": f"# \xe9\nPUT _security/role_mapping/a\n{TEXT}".encode("latin-1"),
    "path.txt": f"PUT ${{path}}\n{TEXT}",
    "notes.txt": f"Run this:\n\nPUT _security/role_mapping/a\n{TEXT}",
}


@pytest.mark.parametrize("name", UNREAD)
def test_a_file_that_seems_to_define_mappings_is_named_and_nothing_passes_beside_it(cli, name):
    done = cli(*TEST, "-o", "json", files=OURS | {f"in/deep/{name}": UNREAD[name]})
    assert done.status == 1
    assert done.json["passed"] is False
    assert {item["file"] for item in done.json["unread"]} == {f"in/deep/{name}"}
    assert not cli("explain", *ANA, "-f", "in", "-o", "json").json["complete"]
    assert [cli("validate", *flags, "in").status for flags in ([], ["--strict"])] == [0, 1]
    for done in (cli("validate", "in/deep"), cli("export", "-f", "in")):
        assert done.status == 1
        assert name in done.out + done.err
    for pattern in (name, "deep", "in/deep/", "./in/d*/*"):
        assert cli(*TEST, "--exclude", pattern).status == 0


QUIET = {
    "README.md": f"# Access\n\n```\nPUT _security/role_mapping/a\n{TEXT}\n```\n",
    "notes.txt": "We moved our role mappings out of role_mapping.yml. The rules are in Git.\n",
    "backup.sh": "curl $ES/_security/role_mapping >saved.json\n# curl -XPUT $ES/_security/role_mapping/a -d @a\n",
    "other.sh": "curl -XPUT $ES/_security/role/a -d @a\necho 'done\n",
    "search.txt": 'GET _search\n{"query": {"match_all": {}}}\n',
    "main.tf": f'data "{TYPE}" "a" {{}}\nresource "opensearch_roles_mapping" "a" {{}}\n',
    "history.txt": "We used to PUT _security/role_mapping/a by hand.\n",
    "tsconfig.json": '{\n// strict\n"a": 1,\n}',
    "role.yaml": "kind: Role\nrules:\n{{- toYaml .Values.rules }}\n",
    "rbac.yaml": holder("Role", rules=[{"verbs": ["get"]}]),
    "ldap.yaml": "bind_dn: cn=admin,dc=example\nbase_dn: dc=example\n",
    "elasticsearch.yml": "xpack.security.authc.realms.ldap.a.files.role_mapping: /etc/role_mapping.yml\n",
    "role_mapping.yml": "# role:\n#   - cn=a\n",
    "package.json": {"name": "a", "eslint": {"enabled": True, "rules": {"semi": "off"}}},
    "terraform.tfstate.backup": state("a", BODY),
    "picture.png": b"\x89PNG\0" + TEXT.encode(),
    ".git/saved.json": {"a": BODY},
}


def test_unrelated_files_and_prose_stay_quiet(cli, tmp_path):
    done = cli("validate", "--strict", "in", files={f"in/{name}": text for name, text in QUIET.items()})
    assert done.status == 0
    assert done.out == ""
    assert "Nothing to check" in done.err
    assert [cli(*command, "-f", "in").status for command in (["export"], ["explain", *ANA])] == [2, 2]
    os.mkfifo(tmp_path / "in/pipe")
    (tmp_path / "in/loop").symlink_to(tmp_path / "in")
    assert cli(*TEST, files=OURS).status == 0


def test_a_linked_folder_and_a_file_past_the_limit_hide_nothing(cli, tmp_path):
    cli("--version", files=OURS | {"elsewhere/a.yaml": policy("a", BODY), "in/dump.sql": "-\n" * 2**24 + "-"})
    (tmp_path / "in/link").symlink_to(tmp_path / "elsewhere")
    assert cli("validate", "in", "-o", "json").json["otherMappings"] == 1
    with (tmp_path / "in/dump.sql").open("a") as file:
        file.write(f"\nPUT _security/role_mapping/a\n{TEXT}")
    assert "dump.sql: is larger than the limit" in cli(*TEST).err


def test_namesakes_pass_only_if_they_agree_or_both_apply(cli):
    same, other = {"ours": {"enabled": True, **spec()}}, {"ours": BODY}
    assert cli(*TEST, files=OURS | {"in/saved.json": same}).status == 0
    assert "with the same name is defined at in/ours.yaml:1" in cli(*TEST, files={"in/saved.json": other}).out
    done = cli("explain", *ANA, "-f", "in", "-o", "json", files={"in/saved.json": policy("ours", BODY)})
    assert done.json["roles"] == ["editor", "viewer"]
    assert done.json["complete"] is True


def test_answers_below_requests_are_followed(cli):
    text = (
        f'PUT _security/role_mapping/made\n{TEXT}\n{{"role_mapping": {{"created": true}}}}\n'
        f'PUT _security/role_mapping/refused\n{TEXT}\n{{"error": {{}}, "status": 400}}\n'
        f"PUT _security/role_mapping/http HTTP/1.1\nContent-Type: application/json\n\n{TEXT}\n"
        f'GET _security/role_mapping/a,b\n{{"a": {TEXT}, "b": {TEXT}}}\nDELETE _security/role_mapping/b\n'
        'DELETE _security/role_mapping/kept\n{"error": {}, "status": 403}\n'
    )
    done = cli("export", "-f", "-", "-o", "json", input=text)
    assert done.status == 1
    assert list(exported(done)) == ["made", "http", "a"]
    assert "mapping refused: not converted: the response below this request" in done.err
    assert "mapping kept: not converted" in done.err


def test_a_pasted_character_is_named_in_any_form(cli):
    text = BODY_FORMS["request"]("a", BODY).replace('"roles"', "\u201croles\u201d")
    assert "U+201C" in cli("validate", "-f", "-", input=text).out


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.yaml", holder("Secret", stringData={"ldap-map.yml": 'a: ["${ADMINS}"]'})),
        ("directory.yml.j2", 'a: ["cn=a,{{ base }}"]'),
    ],
)
def test_a_role_file_with_a_variable_is_known_under_other_names(cli, name, text):
    assert "file-a" in cli(*TEST, files=OURS | {f"in/{name}": text}).out


def test_terraform_gives_only_what_it_manages_and_knows(cli):
    def resource(name, type=TYPE, mode="managed", **values):
        given = {"name": name, "enabled": True, "roles": ["a"], "rules": json.dumps(SRE)} | values
        return {"mode": mode, "type": type, "values": {key: value for key, value in given.items() if value}}

    resources = [
        resource("looked-up", mode="data"),
        resource(None, "elasticsearch_xpack_role_mapping", role_mapping_name="older"),
        resource("later", rules=None),
        resource("partly", roles=[None]),
        resource("role", "elasticstack_elasticsearch_security_role", rules=None),
    ]
    plan = {"format_version": "1.2", "planned_values": {"root_module": {"resources": resources}}}
    done = cli(
        "export", "-f", "-", "-o", "json", input=json.dumps(plan | {"prior_state": json.loads(state("gone", BODY))})
    )
    assert done.status == 1
    assert list(exported(done)) == ["older"]
    assert "mapping later: not converted: part of this mapping is known only after an apply" in done.err
    assert done.err.count("known only after an apply") == 2


@pytest.mark.parametrize("form", FILE_FORMS)
def test_a_role_file_means_the_same_wherever_it_is(cli, form):
    text = f"viewer:\n  - {DN}\n  - sre\nsuperuser: {DN}\nlogs.admin:\n  - {DN}\n"
    done = cli("export", "-f", "in", "-o", "json", files={"in/a.yml": FILE_FORMS[form](text)})
    assert done.status == 1
    assert list(exported(done)) == ["file-viewer"]
    assert done.err.count("not converted") == 3
    done = cli("explain", "-f", "in", "--username", "a", "--group", DN, "-o", "json")
    assert done.status == 0
    assert done.json["roles"] == ["viewer"]
    assert done.json["complete"] is True


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("b:\n", "refuses the whole file"),
        ("b: [[cn=a]]\n", "refuses the whole file"),
        ("---\n", "refuses the whole file"),
        ("a: []\n", "given twice"),
        ("b: !!binary YQ==\n", "tag"),
    ],
)
def test_what_spoils_a_whole_role_file_exports_none_of_it(cli, entry, words):
    done = cli("export", "-f", "role_mapping.yml", files={"role_mapping.yml": f'a: ["{DN}"]\n{entry}'})
    assert done.status == 2
    assert done.out == ""
    assert words in done.err


@pytest.mark.parametrize(
    "entry",
    [
        "b: [cn=a,dc=b]",
        "b:\n- cn=a,dc=b\n  - cn=c,dc=b",
        "b: *list",
        "b: [*list]",
        "<<: {b: [cn=a]}",
        "b: {c: [cn=a]}",
        "b.0: cn=a",
        'b: ["*,dc=a"]',
        'b: ["cn={{ x }}"]',
    ],
)
def test_an_entry_that_does_not_grant_what_it_seems_to_is_left_out(cli, entry):
    done = cli("export", "-f", "-", "-o", "json", input=f'010: &list ["{DN}", "{DN}x"]\n{entry}\n')
    assert done.status == 1
    assert list(exported(done)) == ["file-010"]


@pytest.mark.parametrize(("group", "roles"), [("anyone", []), ("/cn=a|.*/", ["a"])])
def test_a_dn_between_slashes_does_not_become_a_regular_expression(cli, group, roles):
    done = cli("explain", "-f", "-", "--username", "a", "--group", group, "-o", "json", input='a: ["/cn=a|.*/", cn=b]')
    assert done.json["roles"] == roles


SLOW_IF_QUADRATIC = {
    "keywords": lambda: "#!/bin/sh\n# role_mapping\n" + "! " * 100_000 + "a=b " * 100_000 + "curl",
    "comments": lambda: "GET _security/role_mapping\n" + "GET a\n/*\n" * 30_000,
    "documents": lambda: "---\n{rules: 1, rules: 2}\n" * 10_000,
    "embedded files": lambda: "- role_mapping.yml: |\n    a: []\n" * 10_000,
    "depth in a string": lambda: state("a", BODY).replace('{\\"all', "[" * 100_000),
}


@pytest.mark.parametrize("kind", SLOW_IF_QUADRATIC)
def test_awkward_input_is_read_to_its_end(cli, kind):
    assert "warning" in cli("validate", "-f", "-", input=SLOW_IF_QUADRATIC[kind]()).err


JUNK = [*"\"'`$\\{}[](),:;#|&<>-*\n\t \0\xa0", "$(", "${", "<<E\n", "---\n", "null", "[" * 200, "$(" * 200]


def mangled(text, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(text) + 1)
        end = start + chance.choice([0, 0, 1, 1, 5, 30, len(text)])
        text = text[:start] + chance.choice(["", chance.choice(JUNK), text[start:end] * 2]) + text[end:]
    return text


@pytest.mark.parametrize("form", [*BODY_FORMS, *FILE_FORMS])
def test_mangled_input_causes_no_crash_and_no_grant_that_it_does_not_hold(tmp_path, form):
    """A damaged word is another word. So each grant must stand in the text, whole, and undamaged rules must stay so."""
    whole = BODY_FORMS[form]("a", BODY) if form in BODY_FORMS else FILE_FORMS[form](f'editor:\n  - "{DN}"\n')
    chance, file, outcomes = random.Random(1), tmp_path / "role_mapping.yml", set()
    for _ in range(400):
        file.write_text(text := mangled(whole, chance))
        input = read_manifests([str(file)], "default")
        mappings = gather(input, None, "default").mappings if input.others and not input.errors else {}
        outcomes.add(bool(mappings))
        if form == "data":
            text += "".join(
                base64.b64decode(run + "==").decode("latin-1")
                for run in re.findall("[A-Za-z0-9+/]+", text)
                if len(run) % 4 != 1
            )
        for fields in mappings.values() if not {"#", "\\"} & (set(text) - set(whole)) else ():
            grants = [fields["rules"]] if form in BODY_FORMS else as_list(fields["rules"]["any"][0]["field"]["dn"])
            assert all(_letters(grant) in _letters(text) for grant in (*fields["roles"], *grants)), text
            assert json.dumps(RULES) not in text or text.count("rules") > 1 or fields["rules"] == RULES, text
    assert outcomes == {True, False}


def _letters(value):
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return re.sub(r"\\2a|\\+[nt]|\W", "", text)
