"""Compares what `diff` and `test` say of a scenario with what really happened."""

import json
from collections import Counter

from typer.testing import CliRunner

from rolemapper.cli.app import app
from rolemapper.text.globs import compile_glob
from tests.command import documents
from tests.forecasts.scenarios import CLUSTERS, GROUPS
from tests.lab.resources import READY, conditions


def run_command(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "-o", "json"], catch_exceptions=False)
    return json.loads(result.stdout)


class Judge:
    """Collects the contradictions, and counts the statements that were checked."""

    def __init__(self, history, folder, run=run_command):
        self.history, self.folder, self.run = history, folder, run
        self.counts, self.contradictions = Counter(), []
        for scenario in history.scenarios:
            self._scenario = scenario
            old, new = (self._write(name, documents(*scenario.commits[at])) for name, at in (("old", 1), ("new", 2)))
            denials = [option for role in scenario.roles for option in ("--deny-gain", role)]
            changes = self.run("diff", "--from", old, "-f", new, *denials)
            for connection in scenario.connections:
                self._connection, self._server = scenario.connection_name(connection), CLUSTERS[connection]
                self._check_diff(changes)
                self._check_test(new)

    def _write(self, name, text):
        (path := self.folder / f"{name}.yaml").write_text(text)
        return path

    def _expect(self, kind, holds, about):
        self.counts[kind] += 1
        if not holds:
            self.contradictions.append(f"{self._connection}: {kind}: {about}: {json.dumps(self._scenario.commits)}")

    def _roles(self, group, *, later=False):
        """Returns a member's roles in this scenario, before the change and after it."""
        history, key = self.history, (self._server, group)
        before = history.before_roles_later(*key) if later else history.before.roles[key]
        after = (history.later if later else history.after).roles[key]
        return [roles & set(self._scenario.roles) for roles in (before, after)]

    def _is_held_back(self, snapshot):
        ours = (item for item in snapshot.resources if item["metadata"]["name"].startswith(f"{self._scenario.name}-"))
        return any(
            item["spec"].get("suspend") or conditions(item)["Ready"]["reason"] not in (*READY, "Expired")
            for item in ours
        )

    def _check_diff(self, changes):
        entries = [entry for entry in changes["roles"] if entry["connection"] == self._connection]
        pairs = [self._roles(group, later=later) for group in GROUPS for later in (False, True)]
        for role in self._scenario.roles:
            about = [entry for entry in entries if compile_glob(entry["standsFor"] or entry["role"]).fullmatch(role)]
            if any(role in after - before for before, after in pairs):
                self._expect("a real gain is denied", role in changes["denied"], role)
                self._expect("a real gain is shown", any(e["gains"] or not e["complete"] for e in about), role)
            if any(role in before - after for before, after in pairs):
                self._expect("a real loss is shown", any(e["loses"] or not e["complete"] for e in about), role)
            if not about:
                self._expect("no change is true", all((role in old) == (role in new) for old, new in pairs), role)
        is_decided = all(entry["complete"] for entry in entries)
        if not (self._is_held_back(self.history.before) or self._is_held_back(self.history.after)):
            self.counts["comparisons with nothing held back"] += 1
            self.counts["of those, undecided"] += not is_decided
        for entry in entries:
            role = entry["role"]
            for way in entry["lostFrom"] if entry["complete"] else ():
                before, after = self._roles(way["example"]["groups"][0], later=way["at"] is not None)
                self._expect("a loss is true", role not in after and (role in before or not is_decided), role)
            for way in entry["gainedThrough"] if is_decided else ():
                before, after = self._roles(way["example"]["groups"][0], later=way["at"] is not None)
                is_new = role not in before or self._is_held_back(self.history.before)
                self._expect("a gain is true", role in after and is_new, role)

    def _check_test(self, manifests):
        resources = {item["metadata"]["name"] for item in self.history.after.resources}
        owners = {item["metadata"]["rolemapper"]["name"] for item in self.history.after.stored[self._server].values()}
        if any(owner.startswith(f"{self._scenario.name}-") for owner in owners - resources):
            self.counts["clusters with an orphan, which test cannot know of"] += 1
            return
        roles, checks = self._scenario.roles, []
        for group in GROUPS:
            user = {"username": "someone", "realm": "saml1", "groups": [group]}
            checks += [user | {"never": [role]} for role in roles] + [user | {"roles": sorted(self._roles(group)[1])}]
        guarantees = [{"role": role, "onlyIf": {"field": {"groups": GROUPS[0]}}} for role in roles]
        users = self._write("users", json.dumps(checks + guarantees))
        result = self.run("test", "-f", manifests, "--users", users, "--connection", self._connection)
        for check, outcome in zip(checks, result["users"], strict=True):
            held = self._roles(check["groups"][0])[1] | self._roles(check["groups"][0], later=True)[1]
            if "never" in check and outcome["passed"]:
                self._expect("a never that passes is true", held.isdisjoint(check["never"]), check)
            elif "roles" in check and not self._is_held_back(self.history.after):
                self._expect("the real roles pass", outcome["passed"], outcome["problems"])
        outsider = self._roles(GROUPS[1])[1] | self._roles(GROUPS[1], later=True)[1]
        for outcome in result["guarantees"]:
            if outcome["holds"]:
                self._expect("a guarantee that holds is true", outcome["role"] not in outsider, outcome["role"])
