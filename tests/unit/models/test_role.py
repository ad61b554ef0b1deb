"""The spec of an ElasticsearchRole, and the form in which roles are compared."""

import json
from dataclasses import replace

import jsonschema
import pytest

from rolemapper.elasticsearch import errors
from rolemapper.elasticsearch.listing import ListingParser
from rolemapper.kinds.role.kind import RoleKind
from rolemapper.models.marker import NO_EXPIRY, Marker
from rolemapper.models.names import API_VERSION, ROLE, TARGETS_ANNOTATION
from rolemapper.models.nulls import LAST_APPLIED
from rolemapper.models.owner import Owner
from rolemapper.models.problems import Invalid
from rolemapper.models.reasons import Reason
from rolemapper.models.resource import RoleResource
from rolemapper.models.role import parse_spec
from rolemapper.models.stored_role import StoredRole
from rolemapper.models.times import NEVER
from rolemapper.schema.editors import manifest_schema

READ = {"names": ["logs-*"], "privileges": ["read"]}
MARKER = Marker("default", "team", "logs", "default")


def reading(**entry):
    return {"indices": [READ | entry]}


def resource(spec, annotations=None):
    metadata = {"namespace": "team", "name": "logs", "uid": "1", "resourceVersion": "1", "generation": 1}
    return RoleResource.from_body({"metadata": metadata | {"annotations": annotations}, "spec": spec})


def listed(roles):
    parser = ListingParser(Owner(), stored_type=StoredRole)
    text = json.dumps(roles).encode()
    chunks = (text[start : start + 2**16] for start in range(0, len(text), 2**16))
    return {name: stored for name, (_, stored) in parser.parse(chunks).items()}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (reading(querry={"match_all": {}}), "spec.indices[0].querry: unknown key; did you mean query?"),
        (reading(field_security={"grant": []}), "field_security: unknown key; did you mean fieldSecurity?"),
        (reading(fieldSecurity={"grant": ["*"], "excpt": ["a"]}), "excpt: unknown key; did you mean except?"),
        ({"run_as": ["ana"]}, "spec.run_as: unknown key; did you mean runAs?"),
        ({"expiresAt": "2020-01-01T00:00:00Z"}, "spec.expiresAt: unknown key"),
        ({"kibana": [{"space": ["a"], "base": ["all"]}]}, "space: unknown key; did you mean spaces?"),
        *((reading(query=empty), "query: is empty") for empty in ("", " ", {}, "{}", " { } ")),
        *((reading(query=other), "query: ") for other in ([], False, 0, "null", '""', "[1]")),
        (reading(query=None), "query: has no value"),
        (reading(query="region:eu"), "is not JSON"),
        (reading(query='{"terms": {"g": {{#toJson}}x{{/toJson}}}}'), "under template.source"),
        (reading(query={"bool": {"filter": None}}), "query.bool.filter: is null"),
        (reading(query='{"a":' * 200 + "1" + "}" * 200), "nested more than 100 levels"),
        (reading(fieldSecurity=None), "fieldSecurity: has no value"),
        (reading(fieldSecurity={}), "fieldSecurity.grant: is required"),
        (reading(fieldSecurity={"except": ["a"]}), 'write ["*"] for all of them'),
        (reading(fieldSecurity={"grant": ["*"], "except": None}), "except: has no value"),
        (reading(names=[]), "names: is empty"),
        (reading(names="logs-*"), "must be a list"),
        ({"remoteIndices": [READ]}, "clusters: is required"),
        ({"metadata": {"_reserved": True}}, "Elasticsearch reserves"),
        ({"name": "a,b"}, "has a comma"),
        ({"name": "caf\xe9"}, "printable ASCII"),
        ({"name": "a "}, "ends with a space"),
        ({"name": "a" * 508}, "507 bytes"),
        ({"connectionRef": {"name": "a"}, "connectionSelector": {}}, "at most one"),
        ({"kibana": [{"spaces": None, "base": ["all"]}]}, "spaces: has no value"),
        ({"kibana": [{"spaces": [], "base": ["all"]}]}, "spaces: is empty"),
        ({"kibana": [{"spaces": ["*", "a"], "base": ["all"]}]}, "beside other spaces"),
        ({"kibana": [{"spaces": ["Team*"], "base": ["all"]}]}, "not the ID of a space"),
        ({"kibana": [{"spaces": ["a\n"], "base": ["all"]}]}, "not the ID of a space"),
        ({"kibana": [{"base": ["write"]}]}, "'all' or 'read'"),
        ({"kibana": [{"base": ["all"], "feature": {"ml": ["all"]}}]}, "both base and feature"),
        ({"kibana": [{"base": [], "feature": {"ml": []}}]}, "grants nothing"),
        ({"kibana": [{"feature": {"*": ["all"]}}]}, "not the ID of a feature"),
        ({"kibana": [{"feature": {"ml": ["*"]}}]}, "kibana[0].feature.ml[0]"),
        ({"kibana": [{"base": ["all"]}, {"spaces": ["*"], "base": ["read"]}]}, 'kibana[1].spaces: "*" is named twice'),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_its_fix(spec, message):
    with pytest.raises(Invalid) as refusal:
        parse_spec(spec, "logs")
    assert message in str(refusal.value)


def test_kibana_entries_are_sent_as_kibana_would_store_them():
    kibana = [
        {"base": ["read"]},
        {"spaces": ["a", "b"], "base": ["all"], "feature": {}},
        {"spaces": ["c"], "base": [], "feature": {"discover": ["minimal_read", "url_create"], "ml": []}},
    ]
    other = {"application": "shop", "privileges": ["buy"], "resources": ["*"]}
    assert parse_spec({"kibana": kibana, "applications": [other]}, "a").body()["applications"] == [
        {"application": "kibana-.kibana", "privileges": ["read"], "resources": ["*"]},
        {"application": "kibana-.kibana", "privileges": ["space_all"], "resources": ["space:a", "space:b"]},
        {
            "application": "kibana-.kibana",
            "privileges": ["feature_discover.minimal_read", "feature_discover.url_create"],
            "resources": ["space:c"],
        },
        other,
    ]


def test_an_empty_grant_hides_every_field_and_so_differs_from_no_field_security():
    hiding = parse_spec(reading(fieldSecurity={"grant": []}), "a")
    assert hiding.body()["indices"][0]["field_security"] == {"grant": []}
    assert hiding.role() != parse_spec(reading(), "a").role()


def test_a_null_that_kubectl_apply_dropped_is_still_refused():
    applied = {LAST_APPLIED: json.dumps({"spec": reading(query={"bool": {"filter": None}})})}
    with pytest.raises(Invalid, match="filter: is null"):
        resource(reading(query={"bool": {}}), applied).spec()
    assert resource(reading(query={"match_none": {}}), applied).spec()  # The annotation is of an earlier spec.


def test_a_difference_names_the_entry_and_its_field():
    before = parse_spec({"description": "a " * 50, "indices": [READ] * 9}, "a").role()
    after = parse_spec({"indices": [*[READ] * 8, READ | {"privileges": ["all"]}, READ]}, "a").role()
    assert before.differences(after) == [
        f'description "{"a " * 50}" -> null',
        'indices[8].privileges ["read"] -> ["all"]',
        f"indices[9] null -> {json.dumps(READ)}",
    ]


def test_a_role_never_expires():
    ending = {"expiresAt": "2020-01-01T00:00:00Z", "endSessions": True}
    stray = resource(ending)
    assert stray.deadline == NEVER
    assert stray.expires_at is None
    assert stray.ends_sessions is False
    marker = MARKER._asdict() | ending | {"sessionsToEnd": [["ana", "saml"]]}
    stored = StoredRole.from_body({"metadata": {"rolemapper": marker}})
    assert stored.marker == MARKER
    assert stored.expiry == NO_EXPIRY


def test_names_follow_the_rules_for_roles():
    names = ["a" * 507, "x-read-only-operator-mapping", "caf\xe9"]
    assert [resource({"name": name, "description": "x" * 5000}).summary().has_valid_name for name in names] == [
        *(True, True, False)
    ]
    annotated = resource({}, {TARGETS_ANNOTATION: json.dumps([{"name": name} for name in names])})
    assert {target.name for target in annotated.known_targets} == set(names[:2])


def test_a_role_that_lacks_a_licence_is_noticed_but_needs_no_write():
    body = parse_spec(reading(query={"match_none": {}}), "a").body(MARKER)
    active, disabled = (StoredRole.from_body(body | {"transient_metadata": {"enabled": on}}) for on in (True, False))
    assert active != disabled
    assert active.content == disabled.content
    assert active.changed_keys(disabled) == []
    assert active.is_enabled is True
    assert disabled.is_enabled is False


def test_a_listing_keeps_little_of_a_role_but_all_of_a_managed_ones_grants():
    large = parse_spec({"indices": [READ | {"query": {"term": {"a": "x" * 9000}}}] * 20, "runAs": ["a"]}, "a")
    huge = {
        "indices": [READ | {"query": "x" * 2**22}],
        "cluster": ["all"],
        "metadata": {"rolemapper": MARKER._asdict()},
    }
    found = listed(
        {"viewer": large.body() | {"metadata": {"_reserved": True}}, "large": large.body(MARKER), "huge": huge}
    )
    assert found["viewer"].read_only
    assert len(found["viewer"].content) < 50
    assert found["large"] == replace(large.role(), marker=MARKER).summary()
    assert found["large"].grants == large.role().grants
    assert len(found["large"].content) + len(found["large"].omitted.grants) < 8000
    assert found["huge"].marker == MARKER
    assert [next(iter(grant)) for grant in found["huge"].grants] == ["cluster", "indices"]


@pytest.mark.parametrize(
    ("error", "reason", "text"),
    [
        ({"license.expired.feature": "field and document level security"}, Reason.REJECTED, "licence does not cover"),
        ({}, Reason.UNAUTHORIZED, "manage roles (403)"),
    ],
)
def test_a_403_is_an_outage_unless_it_is_about_the_licence(error, reason, text):
    content = json.dumps({"error": {"type": "security_exception", **error}}).encode()
    failure = errors.from_write(errors.Response("http://es", 403, False, None, content, False, kind=ROLE))
    assert failure.reason == reason
    assert isinstance(failure, errors.Outage) == (reason is Reason.UNAUTHORIZED)
    assert text in failure.message


@pytest.mark.parametrize(
    ("after", "only_adds"),
    [
        (reading() | {"description": "Logs", "cluster": ["monitor"]}, True),
        ({"indices": [READ | {"names": ["a"]}, READ]}, True),
        (reading(query={"match_none": {}}), False),
        (reading() | {"name": "other"}, False),
        ({}, False),
    ],
)
def test_an_edit_is_a_revocation_unless_it_only_adds(after, only_adds):
    assert RoleKind().only_adds(reading(), after) is only_adds


def test_the_editors_schema_knows_roles():
    def is_valid(spec):
        manifest = {"apiVersion": API_VERSION, "kind": ROLE.name, "metadata": {"name": "a"}, "spec": spec}
        return jsonschema.Draft7Validator(manifest_schema()).is_valid(manifest)

    assert is_valid(reading(query={"term": {"a": 1}}, fieldSecurity={"grant": ["*"], "except": ["a"]}))
    assert not any(map(is_valid, [reading(querry="{}"), reading(query=None), reading(query={})]))
