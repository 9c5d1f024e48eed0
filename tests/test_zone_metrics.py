import pytest
from prometheus_client.parser import text_string_to_metric_families

from dispatcher import Dispatcher, make_config
from dispatcher.metrics import Metrics
from dispatcher.settings import Sources
from dispatcher.zone_metrics import OTHER_ZONES
from tests.support import planted
from tests.support.event_scenes import EASY, T0, change, event, location, order
from tests.support.programs import ROOT, run_command


class Watched:
    """A dispatcher whose closes are reported as the service does."""

    def __init__(self, config=None, **settings):
        self.dispatcher = Dispatcher(config or make_config(**EASY | settings))
        self.metrics = Metrics(settings=self.dispatcher.config.service)

    def close(self, at, *events):
        for each in events:
            self.dispatcher.submit(each)
        outputs = self.dispatcher.close(T0 + at)
        self.metrics.set_census(self.dispatcher.census_by_zone())
        self.metrics.count_outputs(outputs)
        return outputs

    def by_zone(self, name, **labels):
        return by_zone(self.metrics.render(), name, **labels)


def by_zone(page, name, **labels):
    samples = [sample for family in text_string_to_metric_families(page.decode()) for sample in family.samples]
    chosen = [each for each in samples if each.name == f"dispatcher_{name}" and labels.items() <= each.labels.items()]
    return {each.labels["zone"]: each.value for each in chosen}


def test_a_zone_s_counters_stand_at_zero_before_its_first_order_ends():
    city = Watched(pool="city")
    city.close(60, location(0, zone="north"), order(0, zone="south", promised_at=T0 + 400, ready_at=T0))
    for name in ("late_deliveries_total", "click_to_door_seconds_count"):
        assert city.by_zone(name) == {"north": 0, "south": 0}
    assert city.by_zone("orders_closed_total", outcome="stranded") == {"north": 0, "south": 0}

    city.close(480, change("delivered", 450, zone="north"))
    assert city.by_zone("orders_closed_total", outcome="delivered") == {"north": 0, "south": 1}
    assert city.by_zone("late_deliveries_total") == {"north": 0, "south": 1}
    assert city.by_zone("click_to_door_seconds_sum") == {"north": 0, "south": 450}


def test_an_order_counts_by_its_first_ending_also_across_a_restore():
    city = Watched()
    city.close(60, order(0), change("cancelled", 10))
    records, city.dispatcher = list(city.dispatcher.snapshot()), Dispatcher(city.dispatcher.config)
    for record in records:
        city.dispatcher.restore(*record)
    city.close(120, order(70), location(70))
    assert [each.outcome for each in city.close(180, change("delivered", 170))] == ["delivered"]
    assert city.by_zone("orders_closed_total", outcome="cancelled") == {"default": 1}
    assert city.by_zone("orders_closed_total", outcome="delivered") == {"default": 0}
    assert city.by_zone("click_to_door_seconds_count") == {"default": 0}


def test_only_a_pool_with_no_driver_has_driverless_orders(tmp_path):
    (tmp_path / "pools.toml").write_text('[zones.north]\npool = "city"\n[zones.south]\npool = "city"\n')
    city = Watched(Sources.read(EASY | {"policy": "paper"}, tmp_path / "pools.toml", {}).config())
    drivers = location(0, "d1", zone="north"), location(0, "d2", zone="north"), location(0, "d3", zone="village")
    orders = order(0, "o1", zone="south"), order(0, "o2", zone="south", skills=["van"]), order(0, zone="island")
    city.close(60, *drivers, *orders)
    assert city.by_zone("zone_waiting_orders") == {"north": 0, "south": 1, "island": 1, "village": 0}
    assert city.by_zone("zone_free_drivers") == {"north": 1, "south": 0, "island": 0, "village": 1}
    assert city.by_zone("zone_driverless_orders") == {"north": 0, "south": 0, "island": 1, "village": 0}

    city.close(120, event("dispatch_paused", 70, zone="island", whole_zone=True))
    assert (city.by_zone("zone_waiting_orders")["island"], city.by_zone("zone_driverless_orders")["island"]) == (1, 0)


def test_a_failed_pool_is_not_taken_for_one_with_no_driver(monkeypatch):
    planted.close_fault(monkeypatch.setattr)
    city = Watched()
    city.close(60, location(0), order(0, restaurant_id=planted.CURSED))
    assert city.dispatcher.failed_zones == ["default"]
    assert (city.by_zone("zone_waiting_orders"), city.by_zone("zone_driverless_orders")) == (
        {"default": 1},
        {"default": 0},
    )


def test_gauges_leave_with_their_partition_and_counters_stay():
    city = Watched()
    city.close(60, order(0, "o1"), order(0, "o2"), change("cancelled", 5, "o2"))
    city.metrics.set_census()
    assert city.by_zone("zone_waiting_orders") == city.by_zone("zone_free_drivers") == {}
    assert city.by_zone("orders_closed_total", outcome="cancelled") == {"default": 1}


def test_zones_past_the_cap_share_a_label_and_those_of_the_settings_come_first():
    city = Watched(metrics_max_zones=2)
    city.metrics.reserve_zones(["z9"])
    zones = [f"z{number}" for number in range(10)]
    with pytest.warns(UserWarning, match="metrics_max_zones is 2, so 'z1'") as warned:
        city.close(60, *(order(0, zone=zone) for zone in zones))
        assert city.by_zone("zone_driverless_orders") == {"z0": 1, "z9": 1, OTHER_ZONES: 8}
        city.close(120, *(change("cancelled", 70, zone=zone) for zone in zones))
    assert city.by_zone("orders_closed_total", outcome="cancelled") == {"z0": 1, "z9": 1, OTHER_ZONES: 8}
    assert sum("metrics_max_zones" in str(each.message) for each in warned) == 1


@pytest.mark.parametrize("zone", ['a"} 1\ndispatcher_failed_zones 9\n#', "back\\slash\\n", " 東京 🍜", OTHER_ZONES])
def test_a_zone_s_name_stays_text(zone):
    city = Watched()
    city.close(60, order(0, zone=zone))
    assert city.by_zone("zone_waiting_orders") == {zone: 1}


def test_a_replay_keeps_to_the_cap_and_says_so_beside_its_output(tmp_path):
    log, path = ROOT / "examples" / "lunch.jsonl", tmp_path / "lunch.prom"
    result = run_command("dispatcher", "replay", log, "--metrics-file", path, "--set", "metrics_max_zones=0")
    assert ("metrics_max_zones" in result.stderr, "metrics_max_zones" in result.stdout) == (True, False)
    assert by_zone(path.read_bytes(), "zone_waiting_orders").keys() == {OTHER_ZONES}
