"""What we work out without a server, held to what the real servers do."""

import json

from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from rolemapper.cli.output import to_yaml
from rolemapper.elasticsearch import endpoint
from rolemapper.elasticsearch.client import Client
from rolemapper.inputs.yamltext import read_yaml
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Failure, Reason
from rolemapper.models.rolemapping import parse_spec
from rolemapper.settings import ElasticsearchSettings
from tests import differential
from tests.cases import Cases
from tests.command import rolemapper
from tests.lab.processes import eventually

TEXT = st.text(max_size=8) | st.sampled_from(["", "a.b", "*", "/a+/", "true", "1", " "])
LONGS = st.integers(-(2**63), 2**63 - 1)
SCALARS = st.none() | st.booleans() | LONGS | TEXT
ANY_JSON = st.recursive(
    SCALARS | st.integers() | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)
VALUES = SCALARS | st.integers(-1000, 1000).map(float)
FIELDS = st.builds(
    lambda name, value: {"field": {name: value}}, TEXT.filter(bool), VALUES | st.lists(VALUES, min_size=1, max_size=3)
)
RULES = st.recursive(
    FIELDS,
    lambda rule: (
        st.fixed_dictionaries({"any": st.lists(rule, min_size=1, max_size=3)})
        | st.fixed_dictionaries(
            {"all": st.lists(rule | st.fixed_dictionaries({"except": rule}), min_size=1, max_size=3)}
        )
    ),
    max_leaves=5,
)
SCRIPTS = st.fixed_dictionaries(
    {"source": TEXT | st.just("{{username}}")},
    optional={"params": st.dictionaries(TEXT, ANY_JSON, max_size=2), "lang": st.just("mustache")},
)
TEMPLATES = st.fixed_dictionaries(
    {
        "template": SCRIPTS
        | SCRIPTS.map(json.dumps)
        | SCRIPTS.map(lambda script: json.dumps(script, indent=1))
        | TEXT.map(json.dumps)
    },
    optional={"format": st.sampled_from(["string", "json", "JSON", "String"])},
)
SPECS = st.builds(
    lambda grants, rest: grants | rest,
    st.fixed_dictionaries({"roles": st.lists(TEXT, min_size=1, max_size=3)}, optional={"roleTemplates": st.just([])})
    | st.fixed_dictionaries(
        {"roleTemplates": st.lists(TEMPLATES, min_size=1, max_size=2)}, optional={"roles": st.just([])}
    ),
    st.fixed_dictionaries(
        {"rules": RULES},
        optional={"enabled": st.booleans(), "name": TEXT, "metadata": st.dictionaries(TEXT, ANY_JSON, max_size=3)},
    ),
)


def test_the_stored_form_equals_the_spec_for_every_body_that_elasticsearch_accepts(scene):
    variables = {name: str(value) for name, value in scene.connection_variables().items()}
    client, accepted = Client(endpoint.from_settings(ElasticsearchSettings.load(variables))), []

    @seed(1)
    @settings(max_examples=250, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(SPECS)
    def round_trip(data):
        try:
            spec = parse_spec(data, "plain")
            name, body = spec.name or "plain", spec.body(Marker("owner", "namespace", "name", "default"))
            client.write(name, body, "true")
        except (Invalid, Failure) as refusal:
            if isinstance(refusal, Failure) and refusal.reason is not Reason.REJECTED:
                raise
            return
        accepted.append(data)
        assert client.read([name]) == {name: StoredMapping.from_body(body)}
        assert client.delete(name, "false")

    round_trip()
    assert len(accepted) > 125


def test_explain_gives_the_roles_of_a_real_login(scene):
    result = differential.compare(scene.elasticsearch, seed=7, logins=600)
    assert result.disagreements == []
    counts = result.counts
    assert 0.2 < counts["mappings that matched"] / (counts["logins"] * differential.MAPPINGS_PER_ROUND) < 0.8
    assert counts["logins not fully known"] < counts["logins"] / 5
    assert min(counts["logins that fail"], counts["mappings refused"]) > 0
    assert len(+result.kinds) == 17, result.kinds


def test_applying_an_export_changes_nobodys_roles(scene, kubectl, elasticsearch):
    cases = Cases(seed=3)
    for round in range(3):
        for name, spec in differential.store_round(elasticsearch, cases, differential.Result()).items():
            elasticsearch.put(f"Round {round}/{name}", spec.body())
    users = [cases.user() for _ in range(150)]
    stored, before = elasticsearch.mappings(), [differential.real_roles(elasticsearch, user) for user in users]
    assert sum(map(bool, before)) > 140

    exported = rolemapper("export", **scene.connection_variables())
    assert exported.status == 0, exported.err
    operator = scene.operator()
    kubectl("apply", "-f", "-", input=exported.out)
    eventually(lambda: operator.metric("resources", reason="Updated") == len(stored))
    assert elasticsearch.mappings().keys() == stored.keys()
    assert [differential.real_roles(elasticsearch, user) for user in users] == before

    # Now that they are managed, an export names the same resources, and so plans no change.
    again = rolemapper("export", **scene.connection_variables())
    planned = rolemapper("plan", "-f", "-", "--prune", "-o", "json", input=again.out, **scene.connection_variables())
    assert planned.json["summary"] == {"unchanged": len(stored)}


SPELLINGS = """
y Y n N yes No ON off oN true True tRue null Null ~ nil 0 -0 +1 010 0o10 08 09.5 0x1F 0X1f -0x1 0b11 0b2 1_000 _1 1__0
1e3 1E+3 1e 1. .5 -.5 1.0 1.50 1e400 1:30 12:30:45 2026-12-21 2026-12-21T10:00:00Z 9223372036854775807 0.1.2 = + .e1
.5_0 1_0.5 0_7 -010 'no' "010" !!str&1 !!int&"7" !!float&1 !custom&no !!binary&YQ==
"""


def test_yaml_means_what_it_means_to_kubectl(kubectl):
    words = [word.replace("&", " ") for word in SPELLINGS.split()]
    text = "apiVersion: rolemapper.dev/v1\nkind: RoleMapping\nmetadata: {name: x}\nspec:\n  values:\n"
    text += "".join(f"    - {word}\n" for word in words)
    text += "  keys: {on: 1, 010: 2, 1.5: 3, '<<': 4}\n  base: &base {a: 1, b: 1, c: 1}\n"
    text += "  merged: {a: 2, <<: [*base, {c: 3, d: 3}], b: 2}\n"

    def by_kubectl(text):
        return json.loads(kubectl("label", "--local", "-o", "json", "-f", "-", "a=b", input=text).stdout)["spec"]

    [ours] = read_yaml("file", text)
    assert json.dumps(ours.value["spec"], sort_keys=True) == json.dumps(by_kubectl(text), sort_keys=True)

    strings = {
        "spec": {word: [word] for word in [*words, "", "<<", ".inf", " a", "a\nb", "\x85\u2028\x1b", "é😀", "\xa0"]}
    }
    assert by_kubectl(to_yaml(ours.value | strings)) == strings["spec"]
