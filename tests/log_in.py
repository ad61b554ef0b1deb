"""Logs a user in to the playground's Elasticsearch, and prints the roles that the user gets."""

import argparse
import json
import os
import sys

import requests

from tests.lab import build
from tests.lab.elasticsearch import login_headers


def main():
    parser = argparse.ArgumentParser(prog="log-in", description=__doc__)
    parser.add_argument("username")
    parser.add_argument("--realm", choices=build.JWT_REALMS, default="saml1", help="the default is saml1")
    parser.add_argument("--group", action="append", default=[], help="a group of the user; can be repeated")
    parser.add_argument("--dn", help="the user's distinguished name")
    parser.add_argument("--json", action="store_true", help="print the whole response to GET _security/_authenticate")
    user = parser.parse_args()
    claims = {name: value for name, value in (("groups", user.group), ("dn", user.dn)) if value}

    session = requests.Session()
    session.trust_env = False
    try:
        response = session.get(
            os.environ["ELASTICSEARCH_URL"] + "/_security/_authenticate",
            headers=login_headers(user.username, user.realm, claims),
            verify=os.environ["ELASTICSEARCH_CA_FILE"],
            timeout=30,
        )
    except OSError as error:
        sys.exit(f"Cannot reach Elasticsearch. Check that `make playground` is still running. {error}")
    if not response.ok:
        sys.exit(f"The login failed with status {response.status_code}: {response.text}")
    if user.json:
        print(json.dumps(response.json(), indent=2))
    else:
        print(f"{user.username} logged in. Roles: {', '.join(sorted(response.json()['roles'])) or 'none'}")


if __name__ == "__main__":
    main()
