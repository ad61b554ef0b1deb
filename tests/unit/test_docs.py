"""Checks the links in the docs, and the examples in the guides that need no server."""

import json
import re
import textwrap
from collections import Counter

import pytest
import yaml

from tests import demo
from tests.command import documents, rolemapper
from tests.lab.scene import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def prose(page):
    """Returns the text of a page without its code blocks."""
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """Returns the anchors that GitHub makes from a page's headings. A repeated heading gets a number."""
    found, seen = set(), Counter()
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        anchor = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return found


def relative_links(page):
    """Returns the file and the anchor, which may be empty, of each link that has no scheme."""
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    parts = (target.partition("#") for target in targets if "://" not in target)
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_relative_link_resolves(page):
    links = relative_links(page)
    assert [file for file, _ in links if not file.exists()] == []
    assert [f"{file.name}#{anchor}" for file, anchor in links if anchor and anchor not in anchors(file)] == []


def test_the_index_links_to_every_page():
    index = ROOT / "docs/README.md"
    assert set(PAGES) - {file for file, _ in relative_links(index)} == {index, ROOT / "README.md"}


def yaml_blocks(page):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    return [yaml.safe_load(textwrap.dedent(block)) for block in blocks]


@pytest.mark.parametrize(
    ("strict", "renamed", "allowed"), [(False, False, True), (True, False, False), (True, True, True)]
)
def test_the_tenant_entries_in_the_guide_allow_what_it_says(strict, renamed, allowed):
    first, interns, rename, stricter, *_ = yaml_blocks("docs/guides/teams.md")
    assert first["tenants"] == demo.TENANTS
    interns["spec"] |= rename["spec"] if renamed else {}
    tenants = json.dumps((stricter if strict else first)["tenants"])
    user = ("--username", "ana", "--realm", "saml1", "--group", "team-a-interns")
    operator = ("--operator-namespace", "rolemapper", "--tenants", tenants)
    done = rolemapper("explain", "-f", "-", "-o", "json", *user, *operator, input=documents(interns))
    assert done.json["roles"] == (["viewer"] if allowed else [])


def test_the_users_file_in_the_ci_guide_passes_on_the_examples():
    users, *_ = yaml_blocks("docs/guides/gitops.md")
    files = ("-f", "examples/several-groups.yaml", "-f", "examples/current-admins.yaml")
    done = rolemapper("test", *files, "--users", "-", input=json.dumps(users), cwd=ROOT)
    assert done.status == 0, done.out + done.err
