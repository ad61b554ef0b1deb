"""How long `diff` takes, start-up and reading included."""

import tempfile
from pathlib import Path

from rolemapper.cli.output import to_yaml
from tests.bench.measures import timed
from tests.command import rolemapper
from tests.lab.resources import manifest


def _tests(index, widened):
    return [
        {"groups": [f"team-{index}", f"cn=team-{index},dc=com"]},
        {"groups": f"CN=Project{index}-{'' if widened else 'eu-'}*,OU=Groups,DC=corp,DC=example,DC=com"},
        {"dn": f"*,{'' if widened else 'OU=Staff,'}OU=Unit{index},OU=People,DC=corp,DC=example,DC=com"},
        {"username": f"/svc{index}-[a-z]+/"},
    ][index % 4]


def mapping_spec(index, changed):
    """One role is shared by all, one by a fiftieth, and every tenth mapping has a template instead."""
    rules = [{"field": {"realm.name": "saml1"}}, {"field": _tests(index, changed and index % 3 == 2)}]
    if changed and index % 3 == 0:
        rules.append({"except": {"field": {"groups": "contractors"}}})
    elif changed and index % 3 == 1:
        rules[1] = {"any": [rules[1], {"field": {"groups": f"guests-{index}*"}}]}
    elif changed:
        rules.reverse()
    if index % 10 == 9:
        return {"roleTemplates": [{"template": {"source": f"space{index}_{{{{username}}}}"}}], "rules": {"all": rules}}
    return {"roles": [f"own-{index}", f"role-{index % 50}", "viewer"], "rules": {"all": rules}}


def diff_seconds(size, changed):
    with tempfile.TemporaryDirectory() as folder:
        for name, count in (("old.yaml", 0), ("new.yaml", changed)):
            items = (manifest(f"m{index}", mapping_spec(index, index < count)) for index in range(size))
            Path(folder, name).write_text("---\n".join(map(to_yaml, items)))

        def run():
            roles = rolemapper("diff", "--from", "old.yaml", "-f", "new.yaml", "-o", "json", cwd=folder).json["roles"]
            assert roles
            assert all(role["complete"] for role in roles)

        return timed(run)
