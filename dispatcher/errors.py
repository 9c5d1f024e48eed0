"""Errors that tell the caller's mistake from the sender's and from a failure around us."""

from enum import StrEnum


class DispatcherError(Exception):
    """A failure with a message fit for the user. Commands print it and exit with `exit_code`."""

    exit_code = 1


class UsageError(DispatcherError, ValueError):
    """A wrong call, a wrong setting or an unusable file."""

    exit_code = 2


class NewerFormat(DispatcherError):
    """A later release wrote it. Nothing may be written over it."""


class Cause(StrEnum):
    """Why a record is unusable. A closed set, so it is safe as a metric label."""

    TOMBSTONE = "tombstone"
    INVALID_JSON = "invalid_json"
    INVALID_BINARY = "invalid_binary"
    UNKNOWN_SCHEMA = "unknown_schema"
    NOT_AN_OBJECT = "not_an_object"
    UNKNOWN_TYPE = "unknown_type"
    MISSING_FIELD = "missing_field"
    INVALID_FIELD = "invalid_field"
    INVALID_POSITION = "invalid_position"
    TRIP_TOO_LONG = "trip_too_long"
    MIXED_POINT_KINDS = "mixed_point_kinds"
    FAR_AHEAD = "far_ahead"
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    ID_CONFLICT = "id_conflict"
    LIMIT_REACHED = "limit_reached"
    INTERNAL_ERROR = "internal_error"


class BadRecord(UsageError):
    """One record cannot be used. It changed nothing, and the records around it go on."""

    def __init__(self, cause: Cause, detail: str) -> None:
        # It may quote half of a character, and must still be written as a dead letter.
        detail = detail.encode(errors="backslashreplace").decode()
        super().__init__(f"{cause}: {detail}")
        self.cause = cause
        self.detail = detail

    @classmethod
    def of_fault(cls, error: Exception) -> "BadRecord":
        """For an exception that no record should cause."""
        detail = f"{type(error).__name__}: {error}"[:300].encode(errors="replace").decode()
        refusal = cls(Cause.INTERNAL_ERROR, detail)
        refusal.__cause__ = error
        return refusal
