import json

from tests import specs
from tests.lab.resources import API, Handle, conditions, manifest


def test_the_api_server_refuses_the_usual_mistakes_in_plain_words(scene):
    for name, (spec, words) in specs.REFUSED_AT_APPLY.items():
        # Without strict validation, as the clients that let the server prune unknown keys send it.
        answer = scene.kubernetes.call("POST", f"{API}/namespaces/{scene.home}/rolemappings", manifest("bad", spec))
        assert answer.status_code == 422, name
        assert words in answer.json()["message"], name


def test_a_bad_edit_says_where_and_why_and_leaves_the_previous_mapping_in_force(scene, elasticsearch):
    scene.operator()
    readers = scene.mapping()
    readers.becomes("Created")
    stored = elasticsearch.mappings()
    for reason, cases in (("Invalid", specs.INVALID), ("Rejected", specs.REJECTED)):
        for name, (spec, words) in cases.items():
            message = readers.apply(spec).becomes(reason, words)
            assert reason == "Rejected" or message.startswith(words), name
            assert message.endswith("The previous mapping is still active."), name
            assert "Stalled" in conditions(readers.get())
            assert elasticsearch.mappings() == stored, name
    readers.apply(specs.spec()).becomes("Created")
    readers.apply(specs.INVALID["comma"][0]).becomes("Invalid")
    readers.delete().goes()
    assert scene.roles() == set()


def test_a_new_resource_that_fails_does_not_claim_a_previous_mapping_and_can_be_deleted(scene):
    scene.operator()
    for reason, spec in (("Invalid", specs.INVALID["fraction"][0]), ("Rejected", specs.REJECTED["run_as"][0])):
        bad = scene.mapping("bad", **spec)
        assert "active" not in bad.becomes(reason)
        assert "result" not in bad.status
        bad.delete().goes()


def test_a_regular_expression_that_depends_on_the_version_is_left_to_the_server_with_a_warning(scene):
    scene.operator()
    readers = scene.mapping(rules={"field": {"username": specs.ONLY_VALID_ON_9}})
    message = readers.becomes("Rejected", "Elasticsearch refused the mapping: expected ']'")
    assert "Elasticsearch 8 refuses" in message
    assert "[regex-version]" in message
    readers.edit(rules={"field": {"username": specs.DIFFERENT_ON_9}}).becomes("Created", "[regex-version]")
    logins = {name: scene.elasticsearch.authenticate(name, "saml1").json()["roles"] for name in ("ana5", "ana-b")}
    assert logins == {"ana5": ["viewer"], "ana-b": []}


def test_undefined_names_in_a_template_do_what_their_warnings_say(scene, elasticsearch):
    names = ("toLowerCase", "lower", "realm", "email", "metadata.jwt_claim_address.country")
    source = "x_{{#groups}}" + "".join("{{" + name + "}}" for name in names) + "{{/groups}}"
    scene.operator()
    readers = scene.mapping(roleTemplates=[{"template": {"source": source}}])
    assert "call the Java method" in readers.becomes("Created", f"{len(names)} warnings")
    login = elasticsearch.authenticate("ana", "saml1", groups=["SRE"], email="a@example.org", address={"country": "se"})
    assert login.json()["roles"] == ["x_sre"]


def test_rules_at_the_depth_limit_work(scene):
    scene.operator()
    scene.mapping(rules=specs.nested(32)).becomes("Created")
    assert scene.roles() == {"viewer"}


def test_an_absurdly_deep_document_on_either_server_spoils_nothing_else(scene, elasticsearch):
    def post_deep(name):
        rules = '{"all":[' * 2000 + json.dumps(specs.SRE) + "]}" * 2000
        text = json.dumps(manifest(name, specs.spec(rules="RULES"))).replace('"RULES"', rules)
        headers = {"Content-Type": "application/json"}
        assert scene.kubernetes.call(
            "POST", f"{API}/namespaces/{scene.home}/rolemappings", data=text, headers=headers
        ).ok

    scene.by_hand("deep-by-hand", rules=specs.nested(200, {"field": {"username": "nobody"}}))
    post_deep("listed")
    operator = scene.operator()
    post_deep("watched")
    scene.mapping().becomes("Created")
    for name in ("listed", "watched"):
        scene.kubernetes.kubectl("-n", scene.home, "wait", "--for=condition=Stalled", f"esrm/{name}")
    assert operator.metric("resources", reason="Invalid") == 2
    assert "nested more than 32 levels" in operator.log
    assert scene.roles() == {"viewer"}


def test_a_rejection_ends_by_itself_when_the_stored_script_appears(scene, elasticsearch):
    scene.operator(sweep=0.3)
    scripted = scene.mapping(roleTemplates=[{"template": {"id": scene.home}}])
    scripted.becomes("Rejected", scene.home)
    elasticsearch.json("PUT", f"/_scripts/{scene.home}", {"script": {"lang": "mustache", "source": "of_{{username}}"}})
    scripted.becomes("Created")
    assert scene.roles() == {"of_ana"}


def test_a_finalizer_that_kubernetes_refuses_is_explained_and_nothing_is_written(scene):
    scene.operator()
    full = Handle(scene.kubernetes, scene.home, "full").apply(specs.spec(), annotations={"a": "x" * (2**18 - 5)})
    full.becomes("Unauthorized", "The finalizer cannot be added")
    assert scene.elasticsearch.mappings() == {}
    full.edit_metadata(annotations={"a": None}).becomes("Created")


def test_kubectl_explain_is_a_manual(kubectl):
    assert "wait_for" in kubectl("explain", "rolemapping.spec.refresh").stdout
    assert "[null]" in kubectl("explain", "rolemapping.spec.rules.all.field").stdout
