"""The source of dashboards/dispatcher.json. After a change, run `python -m deploy.grafana.dashboard`."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

JSON_PATH = Path(__file__).parent / "dashboards" / "dispatcher.json"

# Most counters move once a window, so Grafana's own $__rate_interval would often hold no change at all.
_RANGE = "5m"
# A zone ends too few orders in five minutes for a share or a percentile.
_ORDERS_RANGE = "30m"
_SOURCE = models.DataSourceRef(type_val="prometheus", uid="${datasource}")

Panel = stat.Panel | timeseries.Panel
# Each legend, with its PromQL.
Queries = dict[str, str]


def _rate(counter: str, by: str = "") -> str:
    return f"sum{f' by ({by}) ' if by else ''}(rate(dispatcher_{counter}[{_RANGE}]))"


def _a_minute(counter: str, by: str = "") -> str:
    return f"60 * {_rate(counter, by)}"


def _ended(counter: str, by: str = "") -> str:
    """The count in `_ORDERS_RANGE`. A zone's series may first appear above zero, which `increase` would miss."""
    series = f"dispatcher_{counter}"
    new = f"last_over_time({series}[{_ORDERS_RANGE}]) unless last_over_time({series}[1h] offset {_ORDERS_RANGE})"
    # After a restart, the last value is no longer the whole count.
    whole = f"{new} unless resets({series}[{_ORDERS_RANGE}]) > 0"
    return f"sum by ({by}) (({whole}) or increase({series}[{_ORDERS_RANGE}]))"


def _quantile(percent: int, histogram: str, labels: str = "", by: str = "le") -> str:
    return f"histogram_quantile({percent / 100}, {_rate(f'{histogram}_bucket{labels}', by)})"


def _quantiles(histogram: str, labels: str = "") -> Queries:
    return {f"p{percent}": _quantile(percent, histogram, labels) for percent in (50, 95, 99)}


def _share_of_assignments(counter: str) -> str:
    return f"{_rate(counter)} / {_rate('assignments_total')}"


def _described(panel: Panel, title: str, meaning: str, unit: str, queries: Queries) -> Panel:
    for index, (legend, expression) in enumerate(queries.items()):
        panel.with_target(prometheus.Dataquery().expr(expression).legend_format(legend).ref_id(chr(ord("A") + index)))
    return panel.title(title).description(meaning).unit(unit).datasource(_SOURCE)


def _figure(title: str, meaning: str, unit: str, queries: Queries, red_from: float | None = None) -> Panel:
    """The latest value over its recent course. One with a limit is green below it and red above."""
    steps = [models.Threshold(color="green"), models.Threshold(value=red_from, color="red")]
    colours = dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE)
    panel = stat.Panel().span(3 if len(queries) == 1 else 9).height(5).graph_mode(styles.BigValueGraphMode.AREA)
    panel.color_mode(styles.BigValueColorMode.VALUE).reduce_options(common.ReduceDataOptions().calcs(["last"]))
    panel.thresholds(colours.steps([models.Threshold(color="blue")] if red_from is None else steps))
    return _described(panel, title, meaning, unit, queries)


def _graph(title: str, meaning: str, unit: str, queries: Queries) -> Panel:
    legend = common.VizLegendOptions().show_legend(True).display_mode(styles.LegendDisplayMode.LIST)
    panel = timeseries.Panel().span(8).height(8).min(0).fill_opacity(8).show_points(styles.VisibilityMode.NEVER)
    panel.legend(legend.placement(styles.LegendPlacement.BOTTOM))
    panel.tooltip(common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI).sort(styles.SortOrder.DESCENDING))
    return _described(panel, title, meaning, unit, queries)


def _by(label: str, title: str, meaning: str, counter: str) -> Panel:
    return _graph(title, meaning, "short", {f"{{{{{label}}}}}": _a_minute(counter, label)})


def _by_zone(title: str, meaning: str, unit: str, expression: str, *, is_high_bad: bool = True) -> Panel:
    """Its legend is a table of the zones, the worst first."""
    legend = common.VizLegendOptions().show_legend(True).display_mode(styles.LegendDisplayMode.TABLE)
    legend.placement(styles.LegendPlacement.RIGHT).calcs(["lastNotNull"]).sort_by("Last *").sort_desc(is_high_bad)
    return _graph(title, meaning, unit, {"{{zone}}": expression}).legend(legend)


def _customer_panels() -> list[Panel]:
    delivered, lost = (
        f'orders_closed_total{{outcome=~"{outcomes}"}}'
        for outcomes in ("delivered|presumed", "failed|expired|stranded")
    )

    def on_time(by: str = "") -> str:
        wanted = _ended('orders_closed_total{outcome!="cancelled"}', by)
        return f"({_ended(delivered, by)} - {_ended('late_deliveries_total', by)}) / ({wanted} > 0)"

    def click_to_door(percent: int, by: str = "le") -> str:
        return f"histogram_quantile({percent / 100}, {_ended('click_to_door_seconds_bucket', by)})"

    lately = "in the last half hour"
    share = (f"Delivered by the promise, of the orders that ended {lately} and were not cancelled", "percentunit")
    minutes = (f"From an order's creation to its delivery, {lately}", "s")
    missing = (f"Failed, expired or stranded {lately}", "short")
    return [
        _figure("On time", *share, {"on time": on_time()}).span(5),
        _figure("Click to door", *minutes, {f"p{percent}": click_to_door(percent) for percent in (50, 90)}),
        _figure("Delivered", f"Reported or presumed {lately}", "short", {"orders": _ended(delivered)}).span(5),
        _figure("Not delivered", *missing, {"orders": _ended(lost)}).span(5),
        _by_zone("On time by zone", *share, on_time("zone"), is_high_bad=False),
        _by_zone("Click to door by zone, p90", *minutes, click_to_door(90, "le, zone")),
        _by_zone("Not delivered by zone", *missing, _ended(lost, "zone")),
        _graph(
            "Outcomes",
            f"The orders that ended {lately}, by their first ending",
            "short",
            {"{{outcome}}": _ended("orders_closed_total", "outcome")},
        ),
        _by_zone("Waiting by zone", "Orders without a driver", "short", _gauge_by_zone("waiting_orders")),
        _by_zone(
            "Free drivers by zone",
            "On offer with no stop to make, where they last were",
            "short",
            _gauge_by_zone("free_drivers"),
            is_high_bad=False,
        ),
    ]


def _gauge_by_zone(name: str) -> str:
    return f"sum by (zone) (dispatcher_zone_{name})"


def _burn_rate(title: str, objective: str) -> Panel:
    series = f'{{objective="{objective}", zone=""}}'
    queries = {window: f"objective:dispatcher_burn_rate:{window}{series}" for window in ("30m", "1h", "6h")}
    meaning = "At 1, just as many miss as the objective allows. It needs the rules of alerts.yml"
    return _graph(title, meaning, "short", queries).span(12)


def _rows() -> dict[str, list[Panel]]:
    whole = '{stage="total"}'
    odr = _share_of_assignments('assignments_total{tier="specialized"}')
    publish = ("Close to commit", "From a window's close until the broker has its output", "s")
    solve = ("Solve time", "One zone's decision", "s")
    wait = ("Order wait", "From an order's creation to its assignment, holding included", "s")
    waiting = ("Waiting orders", "Orders without a driver", "short")
    lag = ("Lag", "Input records not yet read", "short")
    return {
        "What customers got": _customer_panels(),
        "Is dispatch healthy?": [
            _figure(*publish, _quantiles("publish_seconds"), red_from=2.5),
            _figure("Solve time p95", *solve[1:], {"p95": _quantile(95, "solve_seconds", whole)}, red_from=1),
            _figure("Order wait p95", *wait[1:], {"p95": _quantile(95, "order_wait_seconds")}, red_from=1800),
            _figure("ODR", "The share of assignments that went to specialized drivers", "percentunit", {"ODR": odr}),
            _figure(*waiting, {"waiting": "sum(dispatcher_waiting_orders)"}),
            _figure(*lag, {"lag": "sum(dispatcher_consumer_lag)"}, red_from=1000),
            _graph(*publish, _quantiles("publish_seconds")),
            _graph(*solve, _quantiles("solve_seconds", whole)),
            _graph(*wait, _quantiles("order_wait_seconds")),
        ],
        "Objectives": [
            _burn_rate("Burn rate of the on-time share", "on_time"),
            _burn_rate("Burn rate of close to commit", "close_to_commit"),
        ],
        "Orders and drivers": [
            _by("tier", "Assignments a minute", "By the driver's tier", "assignments_total"),
            _graph(
                "ODR and lateness",
                "Shares of all assignments",
                "percentunit",
                {"specialized": odr, "planned late": _share_of_assignments("late_assignments_total")},
            ),
            _by("reason", "Unassigned a minute", "Orders that got a new reason to wait", "unassigned_total"),
            _graph(*waiting, {"waiting": "sum(dispatcher_waiting_orders)"}),
            _graph(
                "Starving orders a minute",
                "Food ready for ten minutes with no driver, and deferred orders, counted in each window",
                "short",
                {name: _a_minute(f"{name}_order_windows_total") for name in ("starving", "deferred")},
            ),
            _graph("Active drivers", "By tier", "short", {"{{tier}}": "sum by (tier) (dispatcher_active_drivers)"}),
        ],
        "When the day goes wrong": [
            _by("cause", "Reassignments a minute", "Orders given out once more", "reassignments_total"),
            _by("kind", "Alerts a minute", "Drivers and orders that a person should look at", "alerts_total"),
            _by("cause", "Ignored fixes a minute", "Positions that were not believed", "ignored_fixes_total"),
            _graph("Failed zones", "Set aside after a fault", "short", {"zones": "sum(dispatcher_failed_zones)"}),
            _by_zone(
                "Orders with no driver on offer",
                "Waiting orders whose whole pool has none",
                "short",
                _gauge_by_zone("driverless_orders"),
            ),
            _graph("ETA error", "A delivery against the time shown at pickup", "s", _quantiles("eta_error_seconds")),
        ],
        "Input and output": [
            _by("type", "Events in a minute", "Input events by type", "events_total"),
            _by("type", "Events out a minute", "Committed output events by type", "outputs_total"),
            _graph(*lag, {"{{topic}}": "sum by (topic) (dispatcher_consumer_lag)"}),
            _graph(
                "Input delay",
                "How long ago the records now being read came",
                "s",
                {"{{topic}}": "max by (topic) (dispatcher_input_delay_seconds)"},
            ),
            _by("cause", "Dead letters a minute", "Records that could not be used", "dead_letters_total"),
            _by("instance", "Forwarded a minute", "Records that came on a wrong partition", "forwarded_records_total"),
            _by("instance", "Road fallbacks a minute", "Straight lines in place of road times", "road_fallbacks_total"),
            _by("kind", "Near misses a minute", "Names of fields or zones that look misspelt", "near_misses_total"),
            _by("instance", "Filtered a minute", "Records that a mapping's filter dropped", "filtered_records_total"),
            _by("cause", "Input gaps a minute", "Times that Kafka had lost input", "input_gaps_total"),
        ],
        "Instances": _instance_panels(),
    }


def _instance_panels() -> list[Panel]:
    each = "{{instance}}"
    age = "time() - (dispatcher_last_window_timestamp_seconds > 0)"
    recoveries = {"rebalances": _a_minute("rebalances_total"), "restores": _a_minute("restores_total")}
    restoring = {"seconds": _a_minute("restore_seconds_sum"), "records": _a_minute("restored_records_total")}
    stages = {"{{stage}}": _quantile(95, "solve_seconds", by="le, stage")}
    return [
        _graph("Age of the last window", "Stays near or below the window's length", "s", {each: age}),
        _by("instance", "Windows a minute", "Window closes", "windows_total"),
        _graph("Owned partitions", "How the work is shared", "short", {each: "dispatcher_owned_partitions"}),
        _graph("Stuck partitions", "Owned and not served", "short", {each: "dispatcher_stuck_partitions"}),
        _graph("Differing instances", "Others with other settings", "short", {each: "dispatcher_differing_instances"}),
        _by("outcome", "Transactions a minute", "A failed one is followed by a restore", "transactions_total"),
        _graph("Rebalances and restores a minute", "Instances joining, leaving or recovering", "short", recoveries),
        _graph("Restore work a minute", "Time spent restoring, and changelog records read", "short", restoring),
        _graph("Solve time by stage, p95", "Where a decision's time goes", "s", stages),
        _graph("CPU", "Cores in use", "short", {each: 'rate(process_cpu_seconds_total{job="dispatcher"}[1m])'}),
        _graph("Memory", "Resident", "bytes", {each: 'process_resident_memory_bytes{job="dispatcher"}'}),
    ]


def dashboard_json() -> str:
    board = dashboard.Dashboard("Dispatcher").uid("dispatcher").tags(["dispatcher"])
    board.time("now-15m", "now").refresh("5s").tooltip(models.DashboardCursorSync.CROSSHAIR)
    board.with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
    for title, panels in _rows().items():
        board.with_row(dashboard.Row(title))
        for panel in panels:
            board.with_panel(panel)
    document = json.loads(JSONEncoder().encode(board.build()))
    for number, item in enumerate(document["panels"], start=1):
        item["id"] = number
    return json.dumps(document, indent=2, sort_keys=True) + "\n"


if __name__ == "__main__":
    JSON_PATH.write_text(dashboard_json(), encoding="utf-8")
