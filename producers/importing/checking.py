"""The last word on an imported event belongs to the dispatcher's own decoder."""

from dispatcher.errors import BadRecord
from dispatcher.events.codec import decode
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import InputEvent
from producers.importing.ledger import BadRow


def check_event(event: InputEvent) -> None:
    try:
        decode(encode(event))
    except BadRecord as problem:
        raise BadRow(problem.cause.replace("_", " "), problem.detail) from None
