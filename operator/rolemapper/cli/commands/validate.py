"""`rolemapper validate`."""

from rolemapper.cli.output import Format, count, remark, say, say_json
from rolemapper.cli.reading.manifests import Input


def validate(input: Input, format: Format, *, strict: bool) -> bool:
    errors = len(input.errors)
    valid = not (input.findings if strict else errors)
    if format is Format.JSON:
        counts = {"roleMappings": len(input.manifests), "connections": len(input.connections)}
        say_json({"valid": valid, **counts, "findings": [finding.to_json() for finding in input.findings]})
        return valid
    for finding in input.findings:
        say(str(finding), "red" if finding.severity == "error" else "yellow")
    checked = count(len(input.manifests), "RoleMapping")
    if input.connections:
        checked += f" and {count(len(input.connections), 'ElasticsearchConnection')}"
    remark(f"{checked}: {count(errors, 'error')}, {count(len(input.findings) - errors, 'warning')}.")
    return valid
