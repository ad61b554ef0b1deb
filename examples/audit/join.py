#!/usr/bin/env python3
"""Prints the operator's audit lines, each with the Kubernetes user whose request led to it.

Usage: join.py KUBERNETES_AUDIT_LOG OPERATOR_LOG

Both files have one JSON object on each line. `applied_by` is null if the Kubernetes log lacks the request.
"""

import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any


def read(path: str) -> Iterator[dict[str, Any]]:
    with Path(path).open(encoding="utf-8") as lines:
        for line in lines:
            with suppress(ValueError):  # A container's log may have other lines too.
                if isinstance(record := json.loads(line), dict):
                    yield record


def authors(path: str) -> dict[tuple[str, int], str]:
    """Returns who made each generation of each resource.

    Later requests, such as the operator's own patches, return the same generation. So a request counts only if it
    sent a spec or was a delete, and only the first of those.
    """
    found: dict[tuple[str, int], str] = {}
    for event in sorted(read(path), key=lambda event: event.get("stageTimestamp", "")):
        request, response = event.get("requestObject"), event.get("responseObject") or {}
        changes_spec = isinstance(request, list) or "spec" in (request or {})  # A JSON patch is a list.
        if "dryRun=" in event.get("requestURI", "") or not (changes_spec or event.get("verb", "").startswith("delete")):
            continue
        user = event["user"]["username"]
        if impersonated := event.get("impersonatedUser"):
            user += f" as {impersonated['username']}"
        for item in response.get("items") or [response]:
            metadata = item.get("metadata", {})
            if "uid" in metadata and "generation" in metadata:
                found.setdefault((metadata["uid"], metadata["generation"]), user)
    return found


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    users = authors(sys.argv[1])
    for line in read(sys.argv[2]):
        if line.get("logger") == "rolemapper.audit":
            print(json.dumps(line | {"applied_by": users.get((line.get("uid", ""), line.get("generation", 0)))}))


if __name__ == "__main__":
    main()
