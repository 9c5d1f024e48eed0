"""Commands in chains, and reports that cross with them, come late or come twice."""

import pytest

from tests.support.accidents import accident, alerts, offers
from tests.support.event_scenes import change, event


@pytest.mark.parametrize("progress", ["observed", "reported", "planned"])
@pytest.mark.parametrize("at", [320, 790], ids=["duplicate", "by the holder"])
def test_a_relief_driver_who_lost_the_order_far_from_the_bag_did_not_collect_it(progress, at):
    events = change("released", 610), event("dispatch_paused", 730, order_id="o1"), change("picked_up", at, arrives=790)
    outputs, _ = accident(840, *events, progress=progress)
    assert offers(outputs) == [("o1", "d2", 2000)]
    assert len(alerts(outputs)) == (at == 790)
