"""Generates sets of roles and mappings, changes to them, and users."""

import copy
import random

from rolemapper.models.mapping import StoredMapping
from rolemapper.models.rolemapping import parse_spec
from rolemapper.models.stored_role import StoredRole
from tests.proofs import LAB_REALMS

ROLES = [f"p{number}" for number in range(6)]
GROUPS = ["sre", "pay", "pay-eu", "web", "audit", "guest"]
PATTERNS = [
    *["payments-*"] * 4,
    *["payments-1", "pay*", "payments-?", "*-1", "web-*", "web-1", "logs-*", ".ds-*", "*", ".*", ".security*"],
    *["/payments-<1-20>/", "/~(pay.*)/", "/(web|logs)-.+/", "/.*-1&~(web.*)/", "-payments-1"],
]
PRIVILEGES = [
    *["read"] * 8,
    *["view_index_metadata", "write", "create_doc", "monitor"] * 2,
    *["index", "create", "delete", "manage", "all", "none", "create_index", "maintenance", "read_failure_store"],
    *["READ", "indices:data/read/*", "indices:data/*", "indices:admin/*", "indices:*/get"],
]
CLUSTER = [
    *["monitor", "manage", "manage_ilm", "read_ilm", "read_security", "manage_api_key", "manage_own_api_key"] * 2,
    *["cluster:monitor/*", "manage_security", "all", "cluster:admin/*", "cluster:admin/xpack/security/role_mapping/*"],
]
QUERIES = [{"term": {"region": "eu"}}] * 5 + [{"term": {"region": "us"}}]
FIELDS = [{"grant": ["*"], "except": ["card"]}, {"grant": ["region", "amount"]}, {"grant": ["region", "ca*"]}]
TEMPLATES = [
    {"template": {"source": "{{#tojson}}groups{{/tojson}}"}, "format": "json"},
    {"template": {"source": "p{{username}}"}},
]


class Scenarios:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.choice, self.chance = self.random.choice, lambda share: self.random.random() < share

    def pair(self):
        """Returns the roles and the mappings before a change, and after it, as Elasticsearch stores them."""
        old = {name: self._role() for name in ROLES}, {f"m{number}": self._mapping() for number in range(6)}
        new = copy.deepcopy(old)
        edits = [self._edit_entry] * 4 + [self._edit_mapping] * 2 + [self._rename, self._split, self._edit_role]
        for edit in self.random.choices(edits, k=self.choice([1, 1, 2, 3])):
            edit(*new, self.choice(sorted(new[0])))
        return [_stored(*side) for side in (old, new)]

    def user(self):
        groups = self.random.sample(GROUPS, self.choice([1, 2, 2, 3, 4])) + [self.choice(ROLES)] * self.chance(0.2)
        username, realm = self.choice(["ana", "ben", "1", "4"]), self.choice(["saml1", "saml1", "ldap1"])
        return {"username": username, "realm": realm, "dn": None, "groups": groups, "metadata": {}}

    def _some(self, items):
        return list(dict.fromkeys(self.random.choices(items, k=self.choice([1, 1, 1, 2]))))

    def _entry(self):
        entry = {"names": self._some(PATTERNS), "privileges": self._some(PRIVILEGES)}
        entry |= {"query": self.choice(QUERIES)} if self.chance(0.3) else {}
        entry |= {"field_security": self.choice(FIELDS)} if self.chance(0.25) else {}
        return entry | {"allow_restricted_indices": self.chance(0.04)}

    def _role(self):
        return {
            "indices": [self._entry() for _ in range(self.choice([1, 1, 2, 3]))],
            "cluster": self._some(CLUSTER) if self.chance(0.15) else [],
            "run_as": ["ela*"] if self.chance(0.02) else [],
        }

    def _rule(self):
        group, other = ({"field": {"groups": name}} for name in self.random.sample([*GROUPS, "pay*"], 2))
        realm, user = {"field": {"realm.name": "saml1"}}, {"field": {"username": self.choice(["ana", "b*"])}}
        pairs = [[group, other], [group, {"except": other}], [group, realm]]
        return self.choice([group, group, user, {"any": [group, other]}, *({"all": pair} for pair in pairs)])

    def _mapping(self):
        if self.chance(0.05):
            return {"roleTemplates": [self.choice(TEMPLATES)], "rules": self._rule()}
        built_in = [self.choice(["viewer", "viewer", "editor", "superuser"])] * self.chance(0.08)
        return {"roles": self._some(ROLES) + built_in, "rules": self._rule()}

    def _edit_entry(self, roles, mappings, name):
        entry, key = (
            self.choice(roles[name]["indices"]),
            self.choice(["names", "privileges", "query", "field_security"]),
        )
        if value := self._entry().get(key):
            entry[key] = [*entry[key], *value] if isinstance(value, list) and self.chance(0.5) else value
        else:
            entry.pop(key, None)

    def _edit_role(self, roles, mappings, name):
        roles[name] = self._role()

    def _edit_mapping(self, roles, mappings, name):
        key, changed = self.choice([*mappings, "new"]), self._mapping()
        mappings[key] = self.choice([changed, mappings.get(key, changed) | {"rules": changed["rules"]}])

    def _rename(self, roles, mappings, name):
        roles[f"{name}-renamed"] = roles.pop(name)
        _replace(mappings, name, [f"{name}-renamed"])

    def _split(self, roles, mappings, name):
        entry = roles[name]["indices"][0]
        roles[f"{name}-part"] = {"indices": [entry | {"privileges": entry["privileges"][-1:]}]}
        entry["privileges"] = entry["privileges"][:1]
        _replace(mappings, name, [name, f"{name}-part"])


def _replace(mappings, name, names):
    for mapping in (item for item in mappings.values() if name in item.get("roles", ())):
        mapping["roles"] = [role for role in mapping["roles"] if role != name] + names


def _stored(roles, mappings):
    for entry in (entry for role in roles.values() for entry in role["indices"]):
        entry["privileges"] = list({name.lower(): name for name in entry["privileges"]}.values())  # Twice is refused.
    specs = {
        name: parse_spec(item | {"rules": {"all": [LAB_REALMS, item["rules"]]}}, name)
        for name, item in mappings.items()
    }
    return (
        {name: StoredRole.normalise(role) for name, role in roles.items()},
        {name: StoredMapping.from_body(spec.body()).fields for name, spec in specs.items()},
    )
