"""The comparison that docs/shadow.md gives, where the two sides differ in their pools."""

import json
import re

import pytest

from tests.support.programs import ROOT


@pytest.mark.parametrize(("live", "shadow"), [(None, "town"), ("town", None), ("old", "new"), (None, None)])
def test_orders_are_matched_whichever_side_has_pools(tmp_path, monkeypatch, capsys, live, shadow):
    times = {"driver_id": "d", "pickup_at": 1, "dropoff_at": 2}
    for name, pool in (("live", live), ("shadow", shadow)):
        events = [
            {"zone": "west", "order_id": "1", "pool": pool},
            {"zone": "east", "order_id": "2", "pool": pool},
            {"zone": "far", "order_id": "1"},
        ]
        (tmp_path / f"{name}.jsonl").write_text("".join(json.dumps(event | times) + "\n" for event in events))
    [program] = re.findall(r"```py\n(.*?)```", (ROOT / "docs" / "shadow.md").read_text(), re.DOTALL)
    monkeypatch.chdir(tmp_path)

    exec(program, {})

    assert "in both: 3, only live: 0, only shadow: 0" in capsys.readouterr().out
