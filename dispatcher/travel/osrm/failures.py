"""Why straight lines stood in for road times."""

from enum import StrEnum


class Failure(StrEnum):
    """A closed set, so it is safe as a metric label."""

    TIMEOUT = "timeout"
    NO_CONNECTION = "no_connection"
    REFUSED = "refused"
    BAD_ANSWER = "bad_answer"
    WRONG_MAP = "wrong_map"


class RoadsFailed(Exception):
    """`detail` goes to the log, so it never quotes an address or a server's own text."""

    def __init__(self, failure: Failure, detail: str) -> None:
        super().__init__(f"{failure}: {detail}")
        self.failure = failure
        self.detail = detail
