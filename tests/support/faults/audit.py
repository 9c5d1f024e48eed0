"""What a reader of `assignments` may rely on, checked event by event."""

from collections import Counter, defaultdict


class Audit:
    """The feed tells it of each delivery, rejection and sign-off before sending it, so no effect can come first.

    The service may take an order from a driver by a `route_changed`, and must then give it out again.
    """

    def __init__(self):
        self.violations = []
        self.reassignments = Counter()
        self.latest = {}
        self._event_ids = set()
        self._rejections = set()
        self._gone = set()
        self._delivered = set()
        self._closed = set()
        self._carried = defaultdict(set)
        self._published = defaultdict(set)
        self._versions = defaultdict(int)

    def deliver(self, order_id):
        self._delivered.add(order_id)

    def reject(self, order_id, driver_id):
        self._carried[driver_id].discard(order_id)
        self._rejections.add((order_id, driver_id))

    def lose_driver(self, driver_id):
        self._gone.add(driver_id)

    def is_standing(self, order_id):
        """Whether the order is in the route of a driver who has neither rejected it nor gone."""
        driver_id = self.latest.get(order_id, {}).get("driver_id")
        is_willing = driver_id not in self._gone and (order_id, driver_id) not in self._rejections
        return is_willing and order_id in self._carried[driver_id]

    def check(self, event):
        self._expect(event["event_id"] not in self._event_ids, "doubled: event id seen before", event)
        self._event_ids.add(event["event_id"])
        if event["type"] == "assignment":
            self._check_assignment(event)
        if event["type"] == "order_closed":
            self._check_ending(event)
        if "route" in event:
            self._check_route(event)
        self._expect(not event.get("final"), "lost: an order was given up", event)

    def finish(self, open_orders):
        self.violations += [f"lost: {order_id} is in no route" for order_id in open_orders]
        self.violations += [f"lost: {order_id} has no order_closed" for order_id in sorted(self.unclosed)]

    @property
    def unclosed(self):
        return self._delivered - self._closed

    def _check_ending(self, event):
        """Only the feed's report ends an order here, so none needs a correction."""
        order_id = event["order_id"]
        self._expect(order_id not in self._closed, "doubled: the order was closed before", event)
        is_true = event["outcome"] == "delivered" and order_id in self._delivered
        self._expect(is_true, f"lost: the order was closed as {event['outcome']}", event)
        self._closed.add(order_id)

    def _check_assignment(self, event):
        order_id = event["order_id"]
        self._expect(order_id not in self._closed, "doubled: the order is closed", event)
        attempt = self.latest.get(order_id, {}).get("attempt", 0) + 1
        self._expect(event["attempt"] == attempt, f"doubled: this should be attempt {attempt}", event)
        is_same_driver = self.latest.get(order_id, {}).get("driver_id") == event["driver_id"]
        if event.get("cause") == "no_answer" and is_same_driver and order_id in self._published[event["driver_id"]]:
            # A reminder gives nothing out, and may cross with the rejection.
            self.latest[order_id] = event
            return
        self._expect(not self.is_standing(order_id), "doubled: the order already has a driver", event)
        self._expect((order_id, event["driver_id"]) not in self._rejections, "returned to who rejected it", event)
        self.latest[order_id] = event
        self._carried[event["driver_id"]].add(order_id)
        if attempt > 1:
            self._expect("cause" in event, "doubled: given out again for no cause", event)
            self.reassignments[event.get("cause")] += 1

    def _check_route(self, event):
        driver_id = event["driver_id"]
        self._expect(event["route_version"] > self._versions[driver_id], "forgotten: route_version fell back", event)
        self._versions[driver_id] = event["route_version"]
        routed = self._published[driver_id] = {stop["order_id"] for stop in event["route"]}
        shared = [key for key in routed if self.is_standing(key) and self.latest[key]["driver_id"] != driver_id]
        self._expect(not shared, f"doubled: another route has {sorted(shared)}", event)
        if event["type"] == "assignment" and driver_id not in self._gone:
            missing = self._carried[driver_id] - routed - self._delivered
            self._expect(not missing, f"forgotten: the route lacks {sorted(missing)}", event)
        if event["type"] == "route_changed":
            self._carried[driver_id] &= routed
        else:
            self._carried[driver_id] -= self._delivered - routed

    def _expect(self, holds, otherwise, event):
        if not holds:
            self.violations.append(f"{otherwise} ({event['event_id']})")
