"""Compares the results of `explain --index`, `who --index`, `who --admin` and `diff` with what real users can do."""

from collections import Counter
from contextlib import suppress

from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges.admins import Through
from rolemapper.analysis.privileges.catalog import Catalog
from rolemapper.analysis.privileges.denials import Denials
from rolemapper.analysis.privileges.one_user import explain_index
from rolemapper.analysis.privileges.permissions import Kind, Limit
from rolemapper.analysis.reports.allowed import find_who_is_allowed
from rolemapper.analysis.reports.diff import compare_access
from rolemapper.analysis.words import user_json
from rolemapper.evaluator.access import evaluate
from rolemapper.evaluator.users import User
from rolemapper.inputs.live import LiveCluster
from rolemapper.inputs.questions import question_about
from rolemapper.models.stored_role import StoredRole
from rolemapper.settings import ElasticsearchSettings
from tests.privileges.oracle import ALIASES, INDICES, STREAM, Oracle
from tests.privileges.scenarios import CLUSTER, Scenarios

USERS = 6
ADD_ALIAS = "indices:admin/aliases"
NAMES = [*INDICES, STREAM, "payments-30", "other", ".security-7", ".tasks"]
ASKED = ["read", "read", "write", "create_doc", "view_index_metadata", "manage", "delete"]
EVERY_DOCUMENT, EVERY_FIELD = {"eu", "us", "asia"}, {"@timestamp", "region", "card", "cash", "amount"}


def connect(server):
    login = {"username": server.user, "password": server.password, "ca_file": server.ca}
    return LiveCluster(ElasticsearchSettings(url=server.url, **login))


def judge_on(server, seed, verdicts):
    """Returns a judge that has reached this many verdicts."""
    with Oracle(server).with_data() as oracle:
        live = connect(server).facts(api_keys=False)
        assert not live.not_read
        return Judge(oracle, live._replace(users=[user for user in live.users if user.is_reserved]), seed).run(verdicts)


class Judge:
    """A verdict is one statement that is compared with the server. An answer is one result of a command."""

    def __init__(self, oracle, live, seed):
        self.oracle, self.live, self.scenarios = oracle, live, Scenarios(seed)
        self.counts, self.disagreements = Counter(), []

    def run(self, verdicts):
        """Stops early on Ctrl-C, so that a long run still reports what it has found."""
        with suppress(KeyboardInterrupt):
            while self.counts["verdicts"] < verdicts:
                self._round()
        return self

    @property
    def undecided_share(self):
        return self.counts["undecided"] / self.counts["answers"]

    def _verdict(self, kind, agrees, *context):
        self.counts.update(["verdicts", f"verdicts on {kind}"])
        if not agrees:
            self.disagreements.append({"kind": kind, "context": context, "sides": self._stored})

    def _answer(self, command, complete):
        self.counts.update(
            ["answers", f"answers of {command}", *([] if complete else ["undecided", f"undecided in {command}"])]
        )

    def _round(self):
        self.counts["changes"] += 1
        self._stored = self.scenarios.pair()
        sides = [
            MappingSet(mappings, definitions=_definitions(roles), live=self.live) for roles, mappings in self._stored
        ]
        users = [self.scenarios.user() for _ in range(USERS)]
        searched = self.scenarios.choice([*INDICES, "payments-1", STREAM])
        changes = compare_access(*sides, [], denials=Denials(NAMES, admin=True))
        examples = [
            (side, item)
            for side, items in enumerate((changes.privileges.loses, changes.privileges.gains))
            for item in self.scenarios.random.sample(items, min(len(items), 12))
            if not item.conclusion.doubt
        ]
        admins = [
            user_json(item.conclusion.evidence.user) for item in changes.privileges.admins if not item.conclusion.doubt
        ]
        seen, shown, are_admins = [], [], []
        for side, stored in zip(sides, self._stored, strict=True):
            self.oracle.store(*stored)
            seen.append([self._observe(user, searched) for user in users])
            shown.append([self._observe_example(item) for _, item in examples])
            are_admins.append([self.oracle.privileges(user, ["x"], ["read"]).is_admin for user in admins])
            self._check_explain(side, users, seen[-1], searched)
            self._check_who(side, users, seen[-1], searched)
        for user, *states in zip(admins, *are_admins, strict=True):
            self._verdict("an example of diff", states == [False, True], user, states)
        for (side, item), *states in zip(examples, *shown, strict=True):
            if None not in states:
                self._verdict("an example of diff", bool(states[side] - states[1 - side]), item, states)
        for user, *states in zip(users, *seen, strict=True):
            self._check_diff(changes.privileges, user, states, searched)
        for change in changes.changed_privileges() or [None]:
            self._answer("diff", change is None or change.complete)

    def _observe(self, user, searched):
        """Returns the user's privileges, and what they see of an index under its own name and under its others."""
        others = [alias for alias, index in ALIASES.items() if index == searched]
        others += self.live.aliases.get(searched, ())
        searches = [self.oracle.search(user, name) for name in (searched, *others)]
        return self.oracle.privileges(user, NAMES, cluster=set(CLUSTER)), searches[0], searches[1:]

    def _observe_example(self, item):
        """Returns what the example user has of the privilege, as a set, or None if no request can show that."""
        claim, user, kind = item.claim, user_json(item.conclusion.evidence.user), item.claim.permission.kind
        if kind is Kind.CLUSTER:
            return self.oracle.privileges(user, ["x"], ["read"], [claim.privilege]).cluster & {claim.privilege}
        if kind is Kind.RUN_AS and claim.pattern.text == "ela*":
            return None if "superuser" in str(self._stored) else {True} & {self.oracle.runs_as_elastic(user)}
        if kind is Kind.INDEX and not claim.limit:
            real = self.oracle.privileges(user, [item.resource], [claim.privilege])
            return real.index[item.resource] & {claim.privilege}
        if kind is not Kind.INDEX or claim.privilege != "read" or item.resource.startswith((".", "logs")):
            return None
        self.oracle.fill(item.resource)
        documents, fields = self.oracle.search(user, item.resource) or (set(), set())
        return documents if claim.limit is Limit.QUERY else fields

    def _check_explain(self, side, users, seen, searched):
        catalog = Catalog(side.definitions)
        for user, (real, found, _) in zip(users, seen, strict=True):
            access = evaluate(side.mappings, User.parse(user), hints=False)
            for name in (self.scenarios.choice(NAMES), searched):
                ours = explain_index(access, name, catalog, side.live)
                self._answer("explain", not ours.undecided)
                self._verdict(
                    "explain", set(ours.privileges) == real.index[name] - {"none"}, user, ours, real.index[name]
                )
            self._verdict("administrators", bool(ours.administrator) == real.is_admin, user, ours)
            if found:
                limits = {Limit.QUERY} if found[0] != EVERY_DOCUMENT else set()
                limits |= {Limit.FIELDS} if found[1] != EVERY_FIELD else set()
                # A role that can only get documents by their ids lifts a limit in a way that no search shows.
                only_gets = any("indices:*/get" in role.privileges for role in ours.roles)
                agrees = set(ours.limits) <= limits if only_gets else set(ours.limits) == limits
                self._verdict("searches", ours.can_read and agrees, user, ours, found)
            else:
                self._verdict("searches", "read" not in ours.privileges, user, ours)

    def _check_who(self, side, users, seen, searched):
        pattern, privilege = (
            self.scenarios.choice(["payments-*", "*-1", "*", ".security-7"]),
            self.scenarios.choice(ASKED),
        )
        for index, asked in ((searched, "read"), (pattern, privilege), (None, None)):
            report = find_who_is_allowed(side, question_about(side, index, asked))
            self._answer("who", report.complete)
            for user, (real, found, through_others) in zip(users, seen, strict=True):
                roles = set(evaluate(side.mappings, User.parse(user), hints=False).roles)
                has = real.is_admin or (index == searched and any([found, *through_others]))
                has = has or any(
                    asked in real.index[name]
                    for name in NAMES
                    if index and report.question.target.pattern.matches(name)
                )
                if has:
                    self._verdict("the roles of who", bool(roles & report.allowances.keys()), user, index, asked)
            for holders in self.scenarios.random.sample(report.roles, min(len(report.roles), 3)):
                for way in holders.ways[:1]:
                    self._check_example(user_json(way.example), report.allowances[holders.role], asked)

    def _check_example(self, user, allowance, privilege):
        name = allowance.alias or allowance.index or "x"
        real = self.oracle.privileges(user, [name], [privilege or "read"])
        if allowance.through is Through.ADMIN:
            self._verdict("an example of who", real.is_admin, user, allowance)
        elif allowance.through is Through.NEW_ALIAS:
            adding = self.oracle.privileges(user, [allowance.index, name], [ADD_ALIAS]).index
            can_add = all(ADD_ALIAS in adding[item] for item in (allowance.index, name))
            can_use = allowance.is_partial or privilege in real.index[name]
            self._verdict("an example of who", can_add and can_use, user, allowance)
        elif allowance.through is Through.ALIAS and privilege == "read" and not allowance.is_partial:
            self._verdict("an example of who", bool(self.oracle.search(user, name)), user, allowance)
        elif not allowance.is_partial:
            self._verdict("an example of who", privilege in real.index[name], user, allowance)

    def _check_diff(self, changes, user, states, searched):
        """Checks that everything which this user really gains or loses was reported, or left undecided."""
        for (before, after), reported in ((states, changes.gains), (states[::-1], changes.loses)):
            grown = [name for name in NAMES if after[0].index[name] - before[0].index[name] - {"none"}]
            grown += [searched] * _sees_more(before[1], after[1])
            claims = [item.claim for item in reported]
            on_indices = [claim.pattern for claim in claims if claim.permission.kind is Kind.INDEX]
            missed = [name for name in grown if not any(pattern.matches(name) for pattern in on_indices)]
            if after[0].cluster - before[0].cluster and not any(
                claim.permission.kind is Kind.CLUSTER for claim in claims
            ):
                missed.append("cluster")
            if reported is changes.gains:
                grown += [searched] * any(map(_sees_more, before[2], after[2]))
                missed += [f"--deny-index {name}" for name in grown if name not in changes.denied_indices]
                missed += ["--deny-admin"] * (after[0].is_admin > before[0].is_admin and not changes.denied_admin)
            self.counts["real changes"] += bool(grown)
            self._verdict("the changes of diff", not missed, user, missed)


def _definitions(roles):
    return RoleDefinitions({name: StoredRole.from_body(body) for name, body in roles.items()}, is_complete=True)


def _sees_more(before, after):
    return bool(after) and (not before or any(new - old for old, new in zip(before, after, strict=True)))
