"""Warnings about a metadata key that reaches inside a claim. Elasticsearch never splits a claim into nested keys."""

import re
from collections.abc import Iterator

from rolemapper.models.problems import Path
from rolemapper.models.rules import field_tests
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.jsontext import Json

NESTED_CLAIM = (
    "Elasticsearch leaves out a claim that is an object, and never splits a claim into nested keys, so this key "
    "never exists unless a claim has exactly this name"
)
NESTED_CLAIM_FIX = "have the identity provider send the value as a claim of its own."

# These claims are objects in OpenID Connect itself, or at widely used providers.
_OBJECTS = "address|realm_access|resource_access|app_metadata|user_metadata"
_NESTED_KEY = re.compile(
    rf"""metadata\.
    (?: (?:oidc|saml)\([^()]*+\)[.\[].+
      | (?:oidc\(|jwt_claim_)?(?:{_OBJECTS})\..+
      # No brackets show where the name of a JWT claim ends. A URL, a domain and Entra ID's extn.NAME are whole names.
      | jwt_claim_(?!(?:extn|com|io)\.|(?:org|net)\.[\w-]++\.)
        [\w-]++(?:\.[\w-]++)++(?<!\.com)(?<!\.org)(?<!\.net)(?<!\.io)
    )""",
    re.VERBOSE,
)


def is_nested_claim(field: str) -> bool:
    """Returns whether the field seems to name a part of a claim, as `metadata.oidc(address).country` does."""
    return _NESTED_KEY.fullmatch(field) is not None


def check_claims(rule: Json, start: Path) -> Iterator[SpecWarning]:
    """Yields a warning for each test of a nested claim."""
    for path, field, _ in field_tests(rule, start):
        if is_nested_claim(field):
            effect = ", and the except excludes nobody" if path.count("except") % 2 else ""
            yield SpecWarning((*path, field), f"{NESTED_CLAIM}{effect}; {NESTED_CLAIM_FIX}", Code.UNKNOWN_FIELD)
