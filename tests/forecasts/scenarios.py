"""Random histories of a Git repository. Each has its own connections, names and roles, so many can run at once."""

import copy
from collections import Counter
from itertools import combinations

from tests.lab.resources import in_seconds, manifest

GROUPS = ("g0", "g1")
DAY = 86400
PAST, TOMORROW = in_seconds(-DAY), in_seconds(DAY)
CLUSTERS = {"one": 0, "two": 1, "twin": 0}  # The server that each connection reaches.


class Scenario:
    """Three commits. The commands see only the last two, so the first leaves stored mappings that they cannot know."""

    def __init__(self, name, random, home, team, connection_specs):
        self.name, self.home, self.team = name, home, team
        self.roles = [f"{name}_{suffix}" for suffix in ("read", "write", "admin")]
        self.kinds = Counter()
        self._random, self._connection_specs = random, connection_specs
        self.connections = ["one", "two", *["twin"] * (random.random() < 0.25)]
        self._state = {
            "connections": {name: {"tier": self._tier(), "tenants": self._tenants()} for name in self.connections},
            "mappings": {f"m{index}": self._mapping(f"m{index}") for index in range(3)},
        }
        self.commits = [self._manifests()]
        for is_last in (False, True):
            for _ in range(random.randint(1, 3) if is_last else random.randint(0, 2)):
                self._mutate(is_last)
            self.commits.append(self._manifests())

    def connection_name(self, connection):
        return f"{self.home}/{self.name}-{connection}"

    def _tier(self):
        return self._random.choice(["prod", "prod", "dev"])

    def _tenants(self):
        return self._random.choice([self.roles, self.roles, self.roles[:2], self.roles[:1], [], None])

    def _mapping(self, name):
        random = self._random
        return {
            "namespace": random.choice([self.home, self.team]),
            "name": name,
            "roles": random.sample(self.roles, random.randint(1, 2)),
            "groups": random.sample(GROUPS, random.randint(1, 2)),
            "route": random.choice([*self.connections, "selector", "selector"]),
            "suspend": False,
            "retain": random.random() < 0.4,
            "adopt": random.random() < 0.2,
            "expiresAt": random.choice([None, None, None, TOMORROW]),
        }

    def _mutate(self, is_last):
        """Only the last commit deletes resources or shares names: the commands assume that there are no orphans."""
        random, mappings = self._random, self._state["mappings"]
        key = random.choice(sorted(mappings))
        mapping, fresh = mappings[key], self._mapping(f"{key}-{self.kinds.total()}")
        connection = self._state["connections"][random.choice(self.connections)]
        kinds = ["roles", "groups", "route", "name", "suspend", "suspend", "expiresAt", "tier", "tenants"]
        kind = random.choice(kinds + ["delete", "replace", "replace", "take a name"] * is_last)
        self.kinds[kind] += 1
        if kind == "suspend":
            mapping["suspend"] = not mapping["suspend"]
            mapping |= {
                field: fresh[field] for field in random.sample(["roles", "route", "name"], random.randint(0, 1))
            }
        elif kind == "expiresAt":
            mapping[kind] = random.choice([item for item in (None, PAST, TOMORROW) if item != mapping[kind]])
        elif kind == "tier":
            connection[kind] = "dev" if connection[kind] == "prod" else "prod"
        elif kind == "tenants":
            connection[kind] = self._tenants()
        elif kind == "delete" and len(mappings) > 1:
            del mappings[key]
        elif kind in ("replace", "take a name"):
            mappings[fresh["name"]] = fresh | {"name": mapping["name"], "route": mapping["route"]}
            if kind == "replace":
                del mappings[key]
            else:
                mapping |= {"name": f"{fresh['name']}-new", "suspend": random.random() < 0.3}
        elif kind != "delete":
            mapping[kind] = fresh[kind]
        assert all(one["name"] != other["name"] for one, other in combinations(mappings.values(), 2))

    def _manifests(self):
        found = []
        for name, connection in self._state["connections"].items():
            spec = dict(self._connection_specs[CLUSTERS[name]])
            if connection["tenants"] is not None:
                spec["tenants"] = [{"namespaces": [self.team], "roles": connection["tenants"]}]
            metadata = {"namespace": self.home, "labels": {"scenario": self.name, "tier": connection["tier"]}}
            found.append(manifest(f"{self.name}-{name}", spec, "ElasticsearchConnection", **metadata))
        for key, mapping in self._state["mappings"].items():
            found.append(manifest(f"{self.name}-{key}", self._spec(mapping), namespace=mapping["namespace"]))
        return copy.deepcopy(found)

    def _spec(self, mapping):
        spec = {
            "name": f"{self.name}-{mapping['name']}",
            "roles": mapping["roles"],
            "rules": {"field": {"groups": mapping["groups"]}},
            "suspend": mapping["suspend"],
            "adopt": mapping["adopt"],
            "deletionPolicy": "Retain" if mapping["retain"] else "Delete",
        }
        if mapping["route"] == "selector":
            labels = {"scenario": self.name, "tier": "prod"}
            spec["connectionSelector"] = {"namespace": self.home, "matchLabels": labels}
        else:
            spec["connectionRef"] = {"namespace": self.home, "name": f"{self.name}-{mapping['route']}"}
        return spec | ({"expiresAt": mapping["expiresAt"]} if mapping["expiresAt"] else {})
