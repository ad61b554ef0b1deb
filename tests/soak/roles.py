"""The soak's workload for ElasticsearchRoles. It uses the same names as the mappings, so a mix-up would show."""

from tests.soak.workload import WEIGHTS, Workload


def _reads(pattern):
    return [{"names": [pattern], "privileges": ["read"]}]


class RoleWorkload(Workload):
    kind, api = "ElasticsearchRole", "/_security/role"
    by_hand = {"cluster": ["monitor"], "indices": _reads("by-hand"), "metadata": {"lab": True}}  # noqa: RUF012
    tampered = {"cluster": ["all"]}  # noqa: RUF012
    weights = {action: weight for action, weight in WEIGHTS.items() if action not in ("grant", "end")}  # noqa: RUF012

    def create(self, name):
        return self.scene.role(name)

    def listing(self, server):
        return {name: role for name, role in server.roles().items() if name == "by-hand" or name in self.names()}

    def new_grant(self):
        return {"indices": _reads(f"logs-{self.random.choice(range(99))}-*")}

    @staticmethod
    def grant_of(body):
        return body.get("cluster", []), [(entry["names"], entry["privileges"]) for entry in body["indices"]]
