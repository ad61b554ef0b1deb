"""Wrong specs, and what each must be told. The API server, the operator and `validate` are all held to them."""

SRE = {"field": {"groups": "sre"}}
TEMPLATE = [{"template": {"source": "x"}}]
# They are legal, and rendering them in full would take seconds or hundreds of megabytes.
COSTLY_TEMPLATES = {
    "time": [
        {
            "template": {"source": '["a"]' + "{{#x}}" * 4 + "{{/x}}" * 4, "params": {"x": [*range(1, 18)]}},
            "format": "json",
        }
    ]
    * 16,
    "memory": [{"template": {"source": "{{x}}" * 399, "params": {"x": "y" * 450_000}}, "format": "json"}],
}


def spec(**changes):
    return {key: value for key, value in ({"roles": ["viewer"], "rules": SRE} | changes).items() if value is not None}


def users(*names, realm="saml1"):
    return {"all": [{"field": {"realm.name": realm}}, {"field": {"username": list(names)}}]}


def nested(levels, leaf=SRE):
    for _ in range(levels - 1):
        leaf = {"all": [leaf]}
    return leaf


# A spec, and words that the API server's refusal holds.
REFUSED_AT_APPLY = {
    "both": (spec(roleTemplates=TEMPLATE), "exactly one of roles and roleTemplates"),
    "neither": (spec(roles=[]), "exactly one of roles and roleTemplates"),
    "no rules": (spec(rules=None), "spec.rules: Required"),
    "misspelt key": (spec(rules={"feild": {"groups": "sre"}}), "exactly one key: any, all, field or except"),
    "misspelt second key": (spec(rules={"all": [SRE | {"excpt": SRE}]}), "exactly one key: any, all, field or except"),
    "doubled key": (spec(rules=SRE | {"any": [SRE]}), "exactly one key: any, all, field or except"),
    "empty all": (spec(rules={"all": []}), "spec.rules.all in body should have at least 1 items"),
    "empty any": (spec(rules={"all": [{"any": []}]}), "should have at least 1 items"),
    "except at the top": (spec(rules={"except": SRE}), "except may only be an item of an all list"),
    "except in any": (spec(rules={"any": [{"except": SRE}]}), "except may only be an item of an all list"),
    "two fields": (spec(rules={"field": {"groups": "a", "dn": "b"}}), "at most 1"),
    "bad refresh": (spec(refresh="soon"), "wait_for"),
    "bad policy": (spec(deletionPolicy="Keep"), "Retain"),
    "lone role": (spec(roles="viewer"), "must be of type array"),
    "two routes": (spec(connectionRef={"name": "a"}, connectionSelector={}), "at most one of connectionRef"),
    "bare date": (spec(expiresAt="2030-01-31"), "like 2030-01-31T17:00:00Z"),
    "no offset": (spec(expiresAt="2030-01-31T17:00:00"), "like 2030-01-31T17:00:00Z"),
    "In with no values": (
        spec(connectionSelector={"matchExpressions": [{"key": "a", "operator": "In"}]}),
        "In and NotIn need values",
    ),
}

# A spec that the CRD lets in, and how the operator's message starts.
INVALID = {
    "deep misspelling": (
        spec(rules=nested(6, {"feild": {}})),
        "spec.rules" + ".all[0]" * 5 + ".feild: unknown key; did you mean field?",
    ),
    "deep empty all": (
        spec(rules=nested(6, {"all": []})),
        "spec.rules" + ".all[0]" * 5 + ".all: an empty all would match everyone",
    ),
    "lost null": (
        spec(rules={"all": [SRE, {"field": {}}]}),
        "spec.rules.all[1].field: is empty. Kubernetes drops a bare null",
    ),
    "fraction": (
        spec(rules={"field": {"metadata.level": 1.9}}),
        'spec.rules.field["metadata.level"]: Elasticsearch would drop',
    ),
    "no values": (spec(rules={"field": {"groups": []}}), "spec.rules.field.groups: an empty list matches nobody"),
    "object value": (spec(rules={"field": {"realm": {"name": "x"}}}), "spec.rules.field.realm: must be text"),
    "too deep": (spec(rules=nested(33)), "spec.rules.all[0]"),
    "too large": (spec(metadata={"note": "x" * 600_000}), "spec: is 600,"),
    "comma": (spec(name="a,b"), 'spec.name: "a,b" has a comma'),
    "dots": (spec(name=".."), 'spec.name: ".." cannot be part of a URL'),
    "all names": (spec(name="_all"), 'spec.name: "_all" means every mapping'),
    "long name": (spec(name="é" * 250), "spec.name: "),
    "read-only name": (spec(name="x-read-only-operator-mapping"), "spec.name: "),
    "reserved key": (spec(metadata={"_x": 1}), "spec.metadata._x: Elasticsearch reserves"),
    "forged marker": (spec(metadata={"rolemapper": {"owner": "x"}}), "spec.metadata.rolemapper: this key is reserved"),
    "bare template": (
        spec(roles=None, roleTemplates=[{"template": "{{username}}"}]),
        "spec.roleTemplates[0].template: must be",
    ),
    "bad format": (spec(roles=None, roleTemplates=[TEMPLATE[0] | {"format": "xml"}]), "spec.roleTemplates[0].format: "),
    "no such day": (
        spec(expiresAt="2030-02-30T17:00:00Z"),
        'spec.expiresAt: "2030-02-30T17:00:00Z" is not a valid date',
    ),
    "sessions of a group": (spec(endSessions=True), "spec.endSessions: the rules can match usernames that"),
    "sessions in any realm": (
        spec(endSessions=True, rules={"field": {"username": "ana"}}),
        "spec.endSessions: the rules can match realms that",
    ),
    "sessions of a blank": (spec(endSessions=True, rules=users("ana", " ")), 'spec.endSessions: the username " "'),
    "bad reference": (spec(connectionRef={"name": "a/b"}), "spec.connectionRef.name: "),
}

# Elasticsearch 8 reads a range in each, and 9 a plain dash. Version 8 refuses the first, whose class it finds unclosed.
ONLY_VALID_ON_9 = r"/[\w\.-]+/"
DIFFERENT_ON_9 = r"/[a-z\.-_]+/"

# A spec that only Elasticsearch refuses, and words of the message.
REJECTED = {
    "run_as": (spec(runAs=["ben"]), "run_as belongs on a role"),
    "bad regex": (spec(rules={"field": {"username": "/(a/"}}), "expected ')'"),
    "slashed wildcard": (spec(rules={"field": {"groups": "/team/*"}}), "invalid pattern"),
    "unknown key": (spec(roles=None, roleTemplates=[{"template": {"source": "x", "format": "json"}}]), "unknown field"),
    "params as a list": (spec(roles=None, roleTemplates=[{"template": {"source": "x", "params": []}}]), "params"),
    "open section": (spec(roles=None, roleTemplates=[{"template": {"source": "{{#a}}"}}]), "Elasticsearch refused"),
}
