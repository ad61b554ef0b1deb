"""Signs that some text defines role mappings in an input format that cannot be read."""

import re
from typing import Any

from rolemapper.models.names import GROUP
from rolemapper.models.rules import KEYS

TERRAFORM_TYPES = (
    "elasticstack_elasticsearch_security_role_mapping",
    "elasticsearch_xpack_role_mapping",
    "elasticsearch_role_mapping",
)
ENDPOINT = re.compile(r"(?:_security|_xpack/security)/role_mapping\b")
ROLE_FILE = re.compile(r"(?:role[-_]?mapping|(?:role|ldap|pki)s?[-_]map)[\w.-]{0,60}\.ya?ml\Z", re.IGNORECASE)
ASK_THE_SERVER = "run `rolemapper export` against the server to get the stored mappings, and use its output instead."
CALLS_THE_API = f"this file calls the role mapping API in a way that cannot be followed; {ASK_THE_SERVER}"
EMBEDDED_BODY = f"this file has a mapping's body inside other content; {ASK_THE_SERVER}"
ROLE_FILE_BY_TOOL = (
    "this file lists role mappings for a tool such as Puppet; give the role_mapping.yml that the tool writes instead."
)

_PROSE = (".md", ".markdown", ".mdx", ".rst", ".adoc", ".asciidoc", ".html", ".htm", ".log")
_BACKUPS = ("~", ".bak", ".backup", ".orig", ".rej", ".swp")
_QUOTE = r"""\\?["']?"""
_RULE = rf"{_QUOTE}(?:any|all|field){_QUOTE}\s{{0,9}}[:=]"
_RULES = re.compile(rf"\brules{_QUOTE}\s{{0,9}}[:=]>?[\s@{{\"'|>-]{{0,200}}+{_RULE}")
_ROLES = re.compile(r"\b(?:roles|role_templates|roleTemplates)\b")
_COMMENT = re.compile(r"^[ \t]*+(?:#|//).*", re.MULTILINE)
_TERRAFORM = re.compile(rf'(?<!data ")\b(?:{"|".join(TERRAFORM_TYPES)})"')
_RENDER = "render it to YAML or JSON, and use the result instead."
_CLUES = {
    _TERRAFORM: "Terraform source code cannot be read; give the output of `terraform show -json` instead.",
    re.compile(rf"{re.escape(GROUP)}/v1\b(?s:.{{0,200}}?)\bRoleMapping\b"): f"this file has a RoleMapping; {_RENDER}",
    re.compile(rf"{re.escape(GROUP)}/v1\b(?s:.{{0,200}}?)\bElasticsearchRole\b"): (
        f"this file has an ElasticsearchRole; {_RENDER}"
    ),
    re.compile(r"\b(?:securityRoleMappings|es_role_mapping)\b"): f"this file sets role mappings; {_RENDER}",
    re.compile(r"(?i)\bput_?role_?mapping|SecurityRoleMapping(?:Args)?\b"): f"this text is a program; {ASK_THE_SERVER}",
}
_FILLS_ROLE_FILE = re.compile(r"(?:>|\btee\b.{0,5}|\bsed -i.{0,200}?)[ \t\"']{0,9}[\w/.${}-]{0,200}role_mapping\.yml")
_PUPPET_ROLE = re.compile(r"\belasticsearch::roles?\b")
_PUPPET_MAPPINGS = re.compile(r"""\bmappings["']?\s{0,40}(?::|=>)""")
_WRITES = re.compile(r"(?i:\b(?:put|post)\b)|-X(?:PUT|POST)|--data|--json")


def is_prose(name: str) -> bool:
    """Returns whether the file is documentation or a backup, which may mention mappings but is never applied."""
    return name.lower().endswith((*_PROSE, *_BACKUPS))


def may_matter(text: str) -> bool:
    """Returns False if `find_clue` would find nothing. It is much faster than `find_clue`."""
    return bool(re.search("mapping|rules|elasticsearchrole", text, re.IGNORECASE))


def find_clue(text: str) -> tuple[int, str] | None:
    """Returns the line of a sign of role mappings, and advice for the user. Comments are ignored."""
    if not may_matter(text):
        return None
    text = _COMMENT.sub("", text)
    clues = dict(_CLUES)
    if "role_mapping.yml" in text:
        clues[_FILLS_ROLE_FILE] = f"this file writes a role_mapping.yml; {_RENDER}"
    if _WRITES.search(text):
        clues[ENDPOINT] = CALLS_THE_API
    if _PUPPET_MAPPINGS.search(text):
        clues[_PUPPET_ROLE] = ROLE_FILE_BY_TOOL
    if _ROLES.search(text):
        clues[_RULES] = EMBEDDED_BODY
    for pattern, advice in clues.items():
        if found := pattern.search(text):
            return text.count("\n", 0, found.start()) + 1, advice
    return None


def is_terraform_code(text: str) -> bool:
    return any(_TERRAFORM.search(line) for line in re.findall(r"^resource\s.*", text, re.MULTILINE))


def is_body(value: Any) -> bool:
    """Returns whether the value looks like the body of a mapping, even an invalid one."""
    if not isinstance(value, dict) or not value.keys() & {"enabled", "roles", "role_templates", "roleTemplates"}:
        return False
    rules = value.get("rules")
    if isinstance(rules, str):  # JSON, or a variable.
        return bool(value.keys() & {"roles", "role_templates"}) and rules.lstrip().startswith(("{", "$"))
    return isinstance(rules, dict) and bool(rules.keys() & KEYS)
