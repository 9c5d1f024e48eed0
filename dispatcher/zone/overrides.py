"""An operator's own choice of driver. No rule of dispatch stands in its way."""

from dispatcher.events.inputs import OrderAssigned
from dispatcher.events.outputs import OverrideRefused
from dispatcher.zone.closing import Closing
from dispatcher.zone.records import DriverRecord, OrderRecord


def obey_operator(closing: Closing, record: OrderRecord, event: OrderAssigned) -> None:
    if event.ts <= record.override_ts:
        return
    record.override_ts = event.ts
    if record.driver_id == event.driver_id and record.status != "stranded":
        return
    driver = closing.ledger.drivers.get(event.driver_id)
    obstacle = "unknown_driver" if driver is None else _obstacle(closing, record, driver)
    if obstacle or driver is None:
        closing.send(OverrideRefused, order_id=record.order_id, driver_id=event.driver_id, cause=obstacle)
        return
    closing.take_back(record)
    closing.publish_routes()
    closing.ledger.set_route(driver, closing.planner.force(closing.now, record.details, driver))
    closing.assign(record, driver)


def _obstacle(closing: Closing, record: OrderRecord, driver: DriverRecord) -> str | None:
    if record.status == "finished":
        return "order_finished"
    if record.status == "on_board" and record.pickup_reported:
        return "order_picked_up"
    if not driver.is_online or driver.last_heard_at + closing.settings.driver_lost_s <= closing.now:
        return "driver_offline"
    if len(driver.route) + 2 > closing.settings.max_route_stops:
        return "route_full"
    return None
