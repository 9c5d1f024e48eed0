import json

from dispatcher import as_dict
from dispatcher.feeds import PlainRecord

T0 = 1_800_000_000
HERE = {"lat": 48.138, "lon": 11.577}
FIX = {"ts": T0, "driver_id": "ana", "position": HERE}


def read(feeds, value, **around):
    """The events of a record on the topic `t` as dicts, and a refusal as text."""
    raw = value if value is None or isinstance(value, bytes) else json.dumps(value).encode()
    contents = feeds.read(PlainRecord("t", raw, **around))
    return [str(each) if isinstance(each, Exception) else as_dict(each) for each in contents]
