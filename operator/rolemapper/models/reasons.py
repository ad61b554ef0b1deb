"""Why a resource is, or is not, Ready. The reason alone says whether to stall or to keep trying."""

from enum import StrEnum


class Reason(StrEnum):
    """The reason of a resource's Ready condition."""

    CREATED = "Created"
    UPDATED = "Updated"
    UNCHANGED = "Unchanged"
    INVALID = "Invalid"
    REJECTED = "Rejected"
    CONFLICT = "Conflict"
    TENANT_DENIED = "TenantDenied"
    CONNECTION_NOT_READY = "ConnectionNotReady"
    UNREACHABLE = "Unreachable"
    UNAUTHORIZED = "Unauthorized"
    CLEANUP_BLOCKED = "CleanupBlocked"
    SUSPENDED = "Suspended"
    EXPIRED = "Expired"
    # Only a connection has these two.
    CONNECTED = "Connected"
    SECRET_NOT_READY = "SecretNotReady"


READY = frozenset({Reason.CREATED, Reason.UPDATED, Reason.UNCHANGED, Reason.EXPIRED, Reason.CONNECTED})
STALLED = frozenset({Reason.INVALID, Reason.REJECTED, Reason.CONFLICT, Reason.TENANT_DENIED})


class Failure(Exception):
    """An error that a user must be told about. Its message suits a status: it has no secrets, and does not vary."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message
