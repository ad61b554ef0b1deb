"""What the commands read from each form is what Elasticsearch makes of it."""

import json
import subprocess

import requests

from rolemapper.models.warnings import IGNORE_ANNOTATION
from tests import differential
from tests.cases import Cases
from tests.command import documents, rolemapper
from tests.forms import ACCEPTED_CALLS, BODY_FORMS, FILE_FORMS, REFUSED_CALLS
from tests.lab.certificates import CLIENT_SUBJECT
from tests.lab.processes import eventually
from tests.lab.resources import manifest
from tests.specs import SRE, spec


def test_export_and_apply_give_the_roles_that_the_original_gave(scene, kubectl, elasticsearch, tmp_path):
    cases, bodies = Cases(seed=5), {}
    for _ in range(3):
        for item in differential.store_round(elasticsearch, cases, differential.Result()).values():
            bodies[f"Mapping {len(bodies)}"] = item.body()
    elasticsearch.clear()
    # `$a` would be taken for a variable, and that mapping rightly left out.
    bodies = {name: body for name, body in bodies.items() if "$" not in json.dumps(body)}
    forms = list(BODY_FORMS.values())
    assert len(bodies) > 2 * len(forms)
    for index, (name, body) in enumerate(bodies.items()):
        elasticsearch.put(name, body)
        (tmp_path / f"{index}.txt").write_text(forms[index % len(forms)](name, body))
    users = [cases.user() for _ in range(100)]
    before = [differential.real_roles(elasticsearch, user) for user in users]
    assert len({frozenset(roles or ()) for roles in before}) > 20

    elasticsearch.clear()
    exported = rolemapper("export", "-f", tmp_path)
    assert exported.status == 0, exported.err
    operator = scene.operator()
    kubectl("apply", "-f", "-", input=exported.out)
    eventually(lambda: operator.metric("resources", reason="Created") == len(bodies))
    assert [differential.real_roles(elasticsearch, user) for user in users] == before


def test_elasticsearch_accepts_and_refuses_the_calls_that_the_script_reader_expects(elasticsearch):
    def changes_a_mapping(path, options):
        curl = ["curl", "-qs", "--noproxy", "*", "--cacert", elasticsearch.ca, elasticsearch.url + path, *options]
        elasticsearch.put("m", {"enabled": True, **spec()})
        before = elasticsearch.mappings()
        subprocess.run([*curl, "-u", f"{elasticsearch.user}:{elasticsearch.password}"], check=True, timeout=30)
        return elasticsearch.mappings() != before

    assert [call for call in REFUSED_CALLS + ACCEPTED_CALLS if changes_a_mapping(*call)] == ACCEPTED_CALLS


ROLE_FILE = f"""\
listed: ["cn=other", "{CLIENT_SUBJECT.lower()}"]
lone: "{CLIENT_SUBJECT}"
dotted.role: ["{CLIENT_SUBJECT}"]
nested: {{role: ["{CLIENT_SUBJECT}"]}}
starred: ["cn=*"]
010: &list ["{CLIENT_SUBJECT}"]
aliased: *list
"""


def test_a_role_file_gives_the_roles_that_it_gives_in_a_real_login(scene, kubectl, elasticsearch, lab):
    def login():
        with requests.Session() as session:
            session.trust_env = False
            url = f"{elasticsearch.url}/_security/_authenticate"
            answer = session.get(url, cert=lab.certificates.client, verify=elasticsearch.ca, timeout=30)
        return answer.json()

    def publish(text, marker):
        file.write_text(f'{text}{marker}: ["{CLIENT_SUBJECT}"]\n')
        eventually(lambda: marker in login()["roles"])
        return set(login()["roles"]) - {marker}

    file = elasticsearch.home / "config/role_mapping.yml"
    try:
        real = publish(ROLE_FILE, "reloaded")
        assert real == {"listed", "010"}
        (saved := scene.lab.sandbox.path / "login.json").write_text(json.dumps(login()))
        for form in FILE_FORMS.keys() - {"Ansible"}:  # Ansible resolves the alias.
            done = rolemapper("explain", "-f", "-", "--user", saved, "-o", "json", input=FILE_FORMS[form](ROLE_FILE))
            assert set(done.json["roles"]) == real
            assert done.json["difference"]["onlyInAnswer"] == ["reloaded"]

        assert publish("", "emptied") == set()
        exported = rolemapper("export", "-f", "-", "--realm", "pki", input=ROLE_FILE)
        operator = scene.operator()
        kubectl("apply", "-f", "-", input=exported.out)
        eventually(lambda: operator.metric("resources", reason="Created") == exported.out.count("kind:"))
        assert set(login()["roles"]) - {"emptied"} == real
        assert exported.status == 1
        assert "mapping file-lone: not converted" in exported.err
    finally:
        publish("", "superuser")


def test_a_saved_login_explains_the_roles_that_it_shows(scene, elasticsearch):
    elasticsearch.put("by-group", {"enabled": True, **spec()})
    elasticsearch.put("by-dn", {"enabled": True, **spec(roles=["person"], rules={"field": {"dn": "*,dc=a"}})})
    elasticsearch.put("all", {"enabled": True, **spec(roles=["anyone"], rules={"field": {"username": "*"}})})
    answers = {
        ("anyone", "person", "viewer"): elasticsearch.authenticate("kim", groups=["sre"], dn="cn=kim,dc=a"),
        (): elasticsearch.as_keeper("GET", "/_security/_authenticate"),
    }
    for roles, answer in answers.items():
        done = rolemapper("explain", "--user", "-", "-o", "json", input=answer.text, **scene.connection_variables())
        assert tuple(done.json["roles"]) == roles
        assert done.json["complete"] is True
        assert set(answer.json()["roles"]) - {"keeper"} == set(roles)


def test_plan_counts_only_our_kinds_and_names_the_rest(scene, tmp_path):
    (tmp_path / "ours.json").write_text(documents(manifest("ours", spec())))
    (tmp_path / "policy.yaml").write_text(BODY_FORMS["policy"]("theirs", {"enabled": True, "roles": [], "rules": SRE}))
    (tmp_path / "setup.py").write_text("client.security.put_role_mapping()")
    done = rolemapper("plan", "-f", tmp_path, "-o", "json", **scene.connection_variables())
    assert done.status == 0
    assert done.json["summary"] == {"create": 1}
    assert all(words in str(done.json["notes"]) for words in ("mapping theirs is not a RoleMapping", "setup.py:1"))


def test_the_annotation_silences_a_warning_in_the_status_at_once(scene, kubectl):
    scene.operator(sweep=600)
    everyone = scene.mapping("everyone", rules={"field": {"username": "*"}})
    everyone.is_ready()
    assert everyone.status["warnings"][0].endswith(" [matches-everyone]")
    kubectl("annotate", "rolemapping", "everyone", f"{IGNORE_ANNOTATION}=matches-everyone")
    eventually(lambda: "warnings" not in everyone.status)
    kubectl("annotate", "rolemapping", "everyone", f"{IGNORE_ANNOTATION}-")
    eventually(lambda: "warnings" in everyone.status)
