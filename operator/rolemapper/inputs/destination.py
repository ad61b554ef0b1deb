"""The connection and the namespace that a printed manifest goes to: the `--connection` flag, and how to describe it."""

from rolemapper.inputs.errors import CannotRun
from rolemapper.models.names import DEFAULT_CONNECTION, check_label, check_object_name
from rolemapper.text.jsontext import Json
from rolemapper.text.words import word


def read_connection(text: str) -> Json:
    """Returns the part of a spec that sends a mapping to this connection, which is empty for the default one."""
    if text == DEFAULT_CONNECTION:
        return {}
    namespace, slash, name = text.rpartition("/")
    try:
        reference = {"name": check_object_name(name)} | ({"namespace": check_label(namespace)} if slash else {})
    except ValueError as error:
        raise CannotRun(f"--connection: {error} Give default, NAME or NAMESPACE/NAME.") from None
    return {"connectionRef": reference}


def connection_of(spec: Json, namespace: str | None) -> str | None:
    """Returns the connection of a valid spec, or None for a selector. It is `/NAME` if no namespace is known."""
    if spec.get("connectionSelector") is not None:
        return None
    if (reference := spec.get("connectionRef")) is None:
        return DEFAULT_CONNECTION
    return f"{reference.get('namespace') or namespace or ''}/{reference['name']}"


def connection_in_words(connection: str | None) -> str:
    """Describes a result of `connection_of`, or the connection in an ownership marker."""
    if connection is None:
        return "every connection that the connectionSelector matches"
    if connection == DEFAULT_CONNECTION:
        return "the operator's default connection"
    if connection.startswith("/"):
        return f"the connection {word(connection[1:])} of the resource's namespace"
    return f"the connection {word(connection)}"


def describe_destination(manifest: Json) -> str:
    """Says which connection a valid manifest writes through, and which namespace its resource is created in."""
    namespace = manifest["metadata"].get("namespace")
    connection = connection_in_words(connection_of(manifest["spec"], namespace))
    if namespace:
        return f"{connection} (the resources are in the namespace {namespace})"
    return f"{connection} (no namespace is set, so kubectl or your GitOps tool chooses it)"
