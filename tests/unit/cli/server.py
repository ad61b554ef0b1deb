"""A stand-in for Elasticsearch, for the realms, races and partial failures that the lab cannot show."""

import json
import re

from tests.lab.proxy import GENUINE


class Server:
    """Answers as Elasticsearch does. It has one page of keys, and a count of tokens for each name in the realm corp."""

    def __init__(self):
        self.keys, self.tokens, self.stuck = {}, {}, set()
        self.mappings = {"off": {"enabled": False, "roles": ["viewer"], "rules": {"field": {"username": "*"}}}}
        self.roles = {"viewer": {"cluster": ["monitor"], "metadata": {"_reserved": True}}}
        self.users = {"elastic": {"enabled": True, "roles": ["superuser"], "metadata": {"_reserved": True}}}
        self.caller = {"username": "admin", "authentication_realm": {"name": "file"}, "authentication_type": "realm"}
        self.refused, self.after_logout = ["/_nodes"], lambda: None

    def add_key(self, id, username="ana", realm="corp", realm_type="ldap", **more):
        self.keys[id] = {"id": id, "creation": 1, "username": username, "realm": realm, "realm_type": realm_type} | more

    def grant(self, name, rules, **more):
        self.mappings[name] = {"enabled": True, "rules": rules} | (more or {"roles": ["viewer"]})

    def __call__(self, call):
        if any(re.match(path, call.path) for path in self.refused):
            return call.answer(403, b'{"error": {"type": "security_exception"}}')
        return call.answer(200, json.dumps(self._respond(call.path, json.loads(call.body or "{}"))).encode(), GENUINE)

    def _respond(self, path, body):
        if path.endswith("/token"):
            ended = self.tokens.pop(body["username"], 0)
            self.after_logout()
            return {"invalidated_tokens": ended, "error_count": 0}
        if path == "/_security/api_key":
            ended = [self.keys.pop(id)["id"] for id in body["ids"] if id not in self.stuck]
            return {"invalidated_api_keys": ended, "error_count": len(body["ids"]) - len(ended)}
        return {
            "_authenticate": self.caller,
            "_has_privileges": {"has_all_requested": True},
            "api_key": {"total": len(self.keys), "api_keys": list(self.keys.values())},
            "role_mapping": self.mappings,
            "role": self.roles,
            "user": self.users,
            "rolemapper-probe-1,rolemapper-probe-2": {},
        }[path.partition("?")[0].rpartition("/")[2]]
