"""A record's bytes as JSON values, within the limits on size and depth."""

import json
import re
from typing import Any

import orjson

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.framings import explain_framing

MAX_RECORD_BYTES = 1 << 20
MAX_DEPTH = 128
# A Schema Registry frame: a zero byte, and the schema's id in four more.
FRAME_BYTES = 5
# A record this short can break neither limit.
SURELY_SMALL = 2 * MAX_DEPTH

_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)
_DIGITS_TO_ZERO, _LONG_INTEGER = bytes.maketrans(b"123456789", b"0" * 9), b"0" * 19
# UTF-16 and UTF-32 may begin with a zero byte too, but have more of them.
_FRAMED_JSON = re.compile(rb'\0.{4}\s*[{\["][^\0]', re.DOTALL)


def parse_record(raw: bytes) -> Any:
    """The record's JSON, without its frame. Several lines of it come as a list, with a refusal for each broken one."""
    check_limits(raw)
    is_framed = raw[:1] == b"\0"
    if is_framed and _FRAMED_JSON.match(raw):
        raw, is_framed = raw[FRAME_BYTES:], False
    try:
        return parse_json(raw)
    except BadRecord as error:
        if (explained := explain_framing(error, raw)) is not error:
            raise explained from None
        if is_framed and raw[1:2] == b"\0":
            advice = "set schema_registry_url to read Avro or Protobuf"
            raise BadRecord(Cause.INVALID_JSON, f"a Schema Registry frame holds no JSON; {advice}") from None
        lines = [line.strip() for line in raw.splitlines() if line.strip()]
        # The inner lines of one broken, indented object must not pass for records.
        if len(lines) < 2 or not (lines[0].startswith(b"{") and lines[0].endswith(b"}")):
            raise
        return list(map(_parse_line, lines))


def opened(value: Any) -> Any:
    """The object or array in a text, which is how a `json` column comes. Any other value stays as it is."""
    if type(value) is not str or value.lstrip()[:1] not in ("{", "["):
        return value
    try:
        check_limits(raw := value.encode(errors="surrogatepass"))
        return parse_json(raw)
    except BadRecord:
        return value


def _parse_line(line: bytes) -> Any:
    try:
        return parse_json(line)
    except BadRecord as error:
        return error


def parse_json(raw: bytes) -> Any:
    # orjson would round an id of over 64 bits to a float.
    if _LONG_INTEGER not in raw.translate(_DIGITS_TO_ZERO):
        try:
            return orjson.loads(raw)
        except orjson.JSONDecodeError:
            pass
    try:
        # This parser also takes byte-order marks, UTF-16 and NaN, so that the error can name the field.
        return json.loads(raw)
    except RecursionError:
        raise too_deep() from None
    except UnicodeDecodeError:
        raise BadRecord(Cause.INVALID_JSON, "the text is not UTF-8") from None
    except ValueError as error:
        raise BadRecord(Cause.INVALID_JSON, f"broken or cut-off JSON ({error})") from None


def check_size(raw: bytes) -> None:
    if len(raw) > MAX_RECORD_BYTES:
        raise BadRecord(Cause.TOO_LARGE, f"the record is over the limit of {MAX_RECORD_BYTES} bytes")


def check_limits(raw: bytes) -> None:
    if len(raw) <= SURELY_SMALL:
        return
    check_size(raw)
    if raw.count(b"{") + raw.count(b"[") <= MAX_DEPTH:
        return
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(raw):
        depth += (token[0] in b"[{") - (token[0] in b"]}")
        if depth > MAX_DEPTH:
            raise too_deep()


def too_deep() -> BadRecord:
    return BadRecord(Cause.TOO_DEEP, f"the record nests deeper than the limit of {MAX_DEPTH} levels")
