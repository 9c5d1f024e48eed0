"""Other registries' framings. They are not read, and the refusal of such a record says so."""

import re
from collections.abc import Sequence

from dispatcher.errors import BadRecord, Cause

# A version, a byte for no compression or zlib, and a UUID.
_GLUE = re.compile(rb"\x03[\0\x05].{16}", re.DOTALL)
# Read as Confluent's four bytes, such an id is 0.
_EIGHT_BYTE_ID = re.compile(rb"\0{5}(?!\0{4}).{4}", re.DOTALL)
_APICURIO_HEADERS = ("apicurio.value.globalId", "apicurio.value.contentId")


def explain_framing(error: BadRecord, raw: bytes, headers: Sequence[tuple[str, object]] = ()) -> BadRecord:
    """A better refusal of bytes that could not be parsed, if there is one. Unframed Avro may begin in any way."""
    if _GLUE.match(raw):
        framing = "an AWS Glue Schema Registry frame"
    elif _EIGHT_BYTE_ID.match(raw):
        framing = "the schema id 0, or Apicurio's frame with an 8-byte id"
    elif any(name in _APICURIO_HEADERS for name, _ in headers or ()):
        framing = "Apicurio's schema id in a header"
    else:
        return error
    advice = "only Confluent's frame, with a 4-byte id, is read"
    return BadRecord(Cause.UNKNOWN_SCHEMA, f"the record seems to have {framing}; {advice}")
