"""The old names of the evaluator, the analysis, the Elasticsearch client and the text helpers."""

MOVED: dict[str, str] = {
    "elasticsearch.endpoint:is_loopback": "models.addresses:is_loopback",
    "elasticsearch.errors:Answer": "elasticsearch.errors:Response",
    "elasticsearch.tls": "tls",
    "models.characters": "text.characters",
    "models.globs": "text.globs",
    "models.jsonstream": "text.jsonstream",
    "models.jsontext": "text.jsontext",
    "models.variables": "text.variables",
}
MEMBERS: dict[str, dict[str, str]] = {}
PARAMETERS: dict[str, dict[str, str]] = {}
