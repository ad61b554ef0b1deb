"""What the resources' types once offered, and the operator no longer uses."""

from rolemapper.models.warnings import Code, StatusWarning


def code_of(warning: str) -> Code | None:
    """Returns the code of a warning in a status."""
    return StatusWarning.read(warning).code
