# promtool test rules deploy/prometheus/alerts.test.yml
# Each series has one value a minute.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: One instance is enough, and none is not
    interval: 1m
    input_series:
      - series: up{job="dispatcher", instance="a"}
        values: 0x30
      - series: up{job="dispatcher", instance="b"}
        values: 1x10 stale
    alert_rule_test:
      - {eval_time: 10m, alertname: DispatcherDown, exp_alerts: []}
      - eval_time: 13m
        alertname: DispatcherDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No dispatcher instance answers.
              runbook_url: docs/monitoring.md#dispatcherdown

  - name: An owner that stops closing windows is named, and a spare instance is not
    interval: 1m
    input_series:
      - series: dispatcher_last_window_timestamp_seconds{instance="a"}
        values: 0+60x10 600x20
      - series: dispatcher_owned_partitions{instance="a"}
        values: 3x30
      - series: dispatcher_last_window_timestamp_seconds{instance="b"}
        values: 0+60x30
      - series: dispatcher_owned_partitions{instance="b"}
        values: 3x30
      - series: dispatcher_last_window_timestamp_seconds{instance="spare"}
        values: 0x30
      - series: dispatcher_owned_partitions{instance="spare"}
        values: 0x30
    alert_rule_test:
      - {eval_time: 12m, alertname: NoWindowClosing, exp_alerts: []}
      - eval_time: 16m
        alertname: NoWindowClosing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a has stopped closing windows.
              runbook_url: docs/monitoring.md#nowindowclosing

  - name: A partition that stays unserved fires, and a slow handover does not
    interval: 1m
    input_series:
      - series: dispatcher_stuck_partitions{instance="a"}
        values: 0x10 1x20
      - series: dispatcher_stuck_partitions{instance="b"}
        values: 0 0 1 0x30
    alert_rule_test:
      - {eval_time: 3m, alertname: PartitionStuck, exp_alerts: []}
      - {eval_time: 6m, alertname: PartitionStuck, exp_alerts: []}
      - eval_time: 14m
        alertname: PartitionStuck
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a owns a partition that it does not serve.
              runbook_url: docs/monitoring.md#partitionstuck

  - name: Lost input fires for half an hour, also when it was found before the first scrape
    interval: 1m
    input_series:
      - series: dispatcher_input_gaps_total{instance="a", cause="gone"}
        values: 1x90
      - series: dispatcher_input_gaps_total{instance="a", cause="truncated"}
        values: 0x50 1x40
    alert_rule_test:
      - eval_time: 5m
        alertname: InputLost
        exp_alerts:
          - exp_labels: {severity: critical, cause: gone}
            exp_annotations:
              summary: "Kafka has lost input records: gone."
              runbook_url: docs/monitoring.md#inputlost
      - {eval_time: 45m, alertname: InputLost, exp_alerts: []}
      - eval_time: 55m
        alertname: InputLost
        exp_alerts:
          - exp_labels: {severity: critical, cause: truncated}
            exp_annotations:
              summary: "Kafka has lost input records: truncated."
              runbook_url: docs/monitoring.md#inputlost

  - name: With the broker gone, nobody owns a partition and no window closes
    interval: 1m
    input_series:
      - series: dispatcher_last_window_timestamp_seconds{instance="a"}
        values: 0+60x10 600x20
      - series: dispatcher_owned_partitions{instance="a"}
        values: 6x10 0x20
    alert_rule_test:
      - {eval_time: 10m, alertname: NoWindowClosing, exp_alerts: []}
      - eval_time: 16m
        alertname: NoWindowClosing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a has stopped closing windows.
              runbook_url: docs/monitoring.md#nowindowclosing

  - name: One slow window is tolerated, and a run of them is not
    interval: 1m
    input_series:
      - series: dispatcher_publish_seconds_bucket{le="2.5"}
        values: 0+6x4 29+6x10 89x20
      - series: dispatcher_publish_seconds_bucket{le="5.0"}
        values: 0+6x36
      - series: dispatcher_publish_seconds_bucket{le="+Inf"}
        values: 0+6x36
    alert_rule_test:
      - {eval_time: 11m, alertname: SlowWindows, exp_alerts: []}
      - {eval_time: 15m, alertname: SlowWindows, exp_alerts: []}
      - eval_time: 23m
        alertname: SlowWindows
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: More than one window in twenty takes over 2.5 s from close to commit.
              runbook_url: docs/monitoring.md#slowwindows

  - name: Lag matters when it is large and growing
    interval: 1m
    input_series:
      - series: dispatcher_consumer_lag{topic="orders"}
        values: 0+10x30
      - series: dispatcher_consumer_lag{topic="driver-locations"}
        values: 90000-5000x15 15000+5000x15
    alert_rule_test:
      - {eval_time: 15m, alertname: LagGrowing, exp_alerts: []}
      - eval_time: 27m
        alertname: LagGrowing
        exp_alerts:
          - exp_labels: {severity: warning, topic: driver-locations}
            exp_annotations:
              summary: The dispatcher is falling behind on driver-locations.
              runbook_url: docs/monitoring.md#laggrowing

  - name: A single dead letter is reported for ten minutes
    interval: 1m
    input_series:
      - series: dispatcher_dead_letters_total{cause="invalid_json"}
        values: 0x10 1x20
      - series: dispatcher_dead_letters_total{cause="tombstone"}
        values: 7x30
    alert_rule_test:
      - {eval_time: 10m, alertname: DeadLetters, exp_alerts: []}
      - {eval_time: 22m, alertname: DeadLetters, exp_alerts: []}
      - eval_time: 12m
        alertname: DeadLetters
        exp_alerts:
          - exp_labels: {severity: warning, cause: invalid_json}
            exp_annotations:
              summary: Input records were refused as invalid_json.
              runbook_url: docs/monitoring.md#deadletters

  - name: An order that starves for one window is tolerated, and one that goes on is not
    interval: 1m
    input_series:
      - series: dispatcher_starving_order_windows_total
        values: 0 0 1x12 2+1x15
    alert_rule_test:
      - {eval_time: 4m, alertname: OrdersStarving, exp_alerts: []}
      - {eval_time: 8m, alertname: OrdersStarving, exp_alerts: []}
      - eval_time: 22m
        alertname: OrdersStarving
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Food has been ready for over ten minutes with no driver.
              runbook_url: docs/monitoring.md#ordersstarving

  - name: One zone with no driver is named, and a busy zone or a short gap is not
    interval: 1m
    input_series:
      - series: dispatcher_zone_driverless_orders{zone="north"}
        values: 0x3 4 4 0x9 4x15
      - series: dispatcher_zone_driverless_orders{zone="south"}
        values: 0x30
      - series: dispatcher_zone_waiting_orders{zone="south"}
        values: 7x30
      - series: dispatcher_zone_free_drivers{zone="south"}
        values: 0x30
    alert_rule_test:
      - {eval_time: 5m, alertname: NoDrivers, exp_alerts: []}
      - {eval_time: 14m, alertname: NoDrivers, exp_alerts: []}
      - eval_time: 20m
        alertname: NoDrivers
        exp_alerts:
          - exp_labels: {severity: critical, zone: north}
            exp_annotations:
              summary: Orders are waiting in north and no driver is active.
              runbook_url: docs/monitoring.md#nodrivers

  - name: Slow commits burn fast, and the alert ends soon after they do
    interval: 1m
    input_series:
      - series: dispatcher_publish_seconds_bucket{le="2.5"}
        values: 0+6x60 360x19 366+6x30
      - series: dispatcher_publish_seconds_bucket{le="+Inf"}
        values: 0+6x111
    alert_rule_test:
      - {eval_time: 66m, alertname: CloseToCommitFastBurn, exp_alerts: []}
      - eval_time: 75m
        alertname: CloseToCommitFastBurn
        exp_alerts:
          - exp_labels: {severity: critical, objective: close_to_commit}
            exp_annotations:
              summary: In the last hour, slow commits used up their error budget over 14 times too fast.
              runbook_url: docs/monitoring.md#closetocommitfastburn
      - {eval_time: 90m, alertname: CloseToCommitFastBurn, exp_alerts: []}
      - {eval_time: 75m, alertname: CloseToCommitSlowBurn, exp_alerts: []}

  - name: One close in ten that is slow burns slowly
    interval: 1m
    input_series:
      - series: dispatcher_publish_seconds_bucket{le="2.5"}
        values: 0+9x120 1090+10x60
      - series: dispatcher_publish_seconds_bucket{le="+Inf"}
        values: 0+10x181
    alert_rule_test:
      - {eval_time: 20m, alertname: CloseToCommitSlowBurn, exp_alerts: []}
      - eval_time: 100m
        alertname: CloseToCommitSlowBurn
        exp_alerts:
          - exp_labels: {severity: warning, objective: close_to_commit}
            exp_annotations:
              summary: In the last six hours, slow commits used up their error budget over 6 times too fast.
              runbook_url: docs/monitoring.md#closetocommitslowburn
      - {eval_time: 100m, alertname: CloseToCommitFastBurn, exp_alerts: []}
      - {eval_time: 150m, alertname: CloseToCommitSlowBurn, exp_alerts: []}

  - name: A slow first window on many partitions burns nothing
    interval: 1m
    input_series:
      - series: dispatcher_publish_seconds_bucket{le="2.5"}
        values: 0+60x60
      - series: dispatcher_publish_seconds_bucket{le="+Inf"}
        values: 60+60x60
    alert_rule_test:
      - {eval_time: 4m, alertname: CloseToCommitFastBurn, exp_alerts: []}
      - {eval_time: 6m, alertname: CloseToCommitFastBurn, exp_alerts: []}
      - {eval_time: 17m, alertname: CloseToCommitSlowBurn, exp_alerts: []}

  - name: A zone whose dinners come late is named until it recovers, and its neighbour is not
    interval: 1m
    input_series:
      - series: dispatcher_orders_closed_total{instance="a", zone="north", outcome="delivered"}
        values: 0+2x180
      - series: dispatcher_late_deliveries_total{instance="a", zone="north"}
        values: 0x60 2+2x39 80x80
      - series: dispatcher_orders_closed_total{instance="a", zone="south", outcome="delivered"}
        values: 0+1x180
      - series: dispatcher_late_deliveries_total{instance="a", zone="south"}
        values: 0x180
    alert_rule_test:
      - {eval_time: 75m, alertname: OnTimeFastBurn, exp_alerts: []}
      - eval_time: 95m
        alertname: OnTimeFastBurn
        exp_alerts:
          - exp_labels: {severity: critical, objective: on_time, zone: north}
            exp_annotations:
              summary: In the last hour, far too many orders were late or lost in north.
              runbook_url: docs/monitoring.md#ontimefastburn
      - {eval_time: 125m, alertname: OnTimeFastBurn, exp_alerts: []}

  - name: Orders that never arrive miss the objective, and cancelled ones do not
    interval: 1m
    input_series:
      - series: dispatcher_orders_closed_total{instance="a", zone="north", outcome="delivered"}
        values: 0+3x200
      - series: dispatcher_late_deliveries_total{instance="a", zone="north"}
        values: 0x200
      - series: dispatcher_orders_closed_total{instance="a", zone="north", outcome="expired"}
        values: 0+1x120 120x80
      - series: dispatcher_orders_closed_total{instance="a", zone="north", outcome="cancelled"}
        values: 0+5x200
      - series: dispatcher_orders_closed_total{instance="a", zone="south", outcome="delivered"}
        values: 0+1x200
      - series: dispatcher_late_deliveries_total{instance="a", zone="south"}
        values: 0x200
      - series: dispatcher_orders_closed_total{instance="a", zone="south", outcome="cancelled"}
        values: 0+5x200
    alert_rule_test:
      - {eval_time: 30m, alertname: OnTimeSlowBurn, exp_alerts: []}
      - eval_time: 100m
        alertname: OnTimeSlowBurn
        exp_alerts:
          - exp_labels: {severity: warning, objective: on_time, zone: north}
            exp_annotations:
              summary: In the last six hours, too many orders were late or lost in north.
              runbook_url: docs/monitoring.md#ontimeslowburn
      - {eval_time: 100m, alertname: OnTimeFastBurn, exp_alerts: []}
      - {eval_time: 150m, alertname: OnTimeSlowBurn, exp_alerts: []}

  - name: Nine late dinners of nine are too few to judge
    interval: 1m
    input_series:
      - series: dispatcher_orders_closed_total{instance="a", zone="north", outcome="delivered"}
        values: 0+1x9 9x60
      - series: dispatcher_late_deliveries_total{instance="a", zone="north"}
        values: 0+1x9 9x60
    alert_rule_test:
      - {eval_time: 15m, alertname: OnTimeFastBurn, exp_alerts: []}
      - {eval_time: 30m, alertname: OnTimeSlowBurn, exp_alerts: []}

  - name: Zones that are each too small fire together
    interval: 1m
    input_series:
      - series: dispatcher_orders_closed_total{instance="a", zone="north", outcome="delivered"}
        values: 0+1x8 8x60
      - series: dispatcher_late_deliveries_total{instance="a", zone="north"}
        values: 0+1x8 8x60
      - series: dispatcher_orders_closed_total{instance="a", zone="south", outcome="delivered"}
        values: 0+1x8 8x60
      - series: dispatcher_late_deliveries_total{instance="a", zone="south"}
        values: 0+1x8 8x60
      - series: dispatcher_orders_closed_total{instance="a", zone="west", outcome="delivered"}
        values: 0+1x8 8x60
      - series: dispatcher_late_deliveries_total{instance="a", zone="west"}
        values: 0+1x8 8x60
    alert_rule_test:
      - eval_time: 15m
        alertname: OnTimeFastBurn
        exp_alerts:
          - exp_labels: {severity: critical, objective: on_time}
            exp_annotations:
              summary: In the last hour, far too many orders were late or lost in all zones together.
              runbook_url: docs/monitoring.md#ontimefastburn
      - eval_time: 30m
        alertname: OnTimeSlowBurn
        exp_alerts:
          - exp_labels: {severity: warning, objective: on_time}
            exp_annotations:
              summary: In the last six hours, too many orders were late or lost in all zones together.
              runbook_url: docs/monitoring.md#ontimeslowburn

  - name: What a new instance closed before its first scrape counts
    interval: 1m
    input_series:
      - series: dispatcher_orders_closed_total{instance="a", zone="north", outcome="delivered"}
        values: 0+1x10 stale
      - series: dispatcher_late_deliveries_total{instance="a", zone="north"}
        values: 0x10 stale
      - series: dispatcher_orders_closed_total{instance="b", zone="north", outcome="expired"}
        values: _x40 30x20
      - series: dispatcher_late_deliveries_total{instance="b", zone="north"}
        values: _x40 0x20
    alert_rule_test:
      - {eval_time: 39m, alertname: OnTimeFastBurn, exp_alerts: []}
      - eval_time: 45m
        alertname: OnTimeFastBurn
        exp_alerts:
          - exp_labels: {severity: critical, objective: on_time, zone: north}
            exp_annotations:
              summary: In the last hour, far too many orders were late or lost in north.
              runbook_url: docs/monitoring.md#ontimefastburn

  - name: A minute's count survives failed scrapes, a restart and a move to another instance
    interval: 1m
    input_series:
      - series: dispatcher_orders_closed_total{instance="a", zone="north", outcome="delivered"}
        values: 5 7 stale _x8 9 3 4 stale
      - series: dispatcher_orders_closed_total{instance="b", zone="north", outcome="delivered"}
        values: _x14 2 2 6
    promql_expr_test:
      - expr: sum_over_time(zone_outcome:dispatcher_orders_closed:increase1m[1h])
        eval_time: 30m
        exp_samples:
          - {labels: '{zone="north", outcome="delivered"}', value: 19}

  - name: A rebalance may fail each partition's transaction once
    interval: 1m
    input_series:
      - series: dispatcher_transactions_total{instance="a", outcome="failed"}
        values: 0 0 6x12 12+6x15
      - series: dispatcher_transactions_total{instance="a", outcome="committed"}
        values: 0+60x30
    alert_rule_test:
      - {eval_time: 9m, alertname: TransactionsFailing, exp_alerts: []}
      - eval_time: 24m
        alertname: TransactionsFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, outcome: failed}
            exp_annotations:
              summary: Transactions keep failing on a.
              runbook_url: docs/monitoring.md#transactionsfailing

  - name: One fallback to straight lines is tolerated, and a run of them is not
    interval: 1m
    input_series:
      - series: dispatcher_road_fallbacks_total
        values: 0 0 1x12 2+1x15
    alert_rule_test:
      - {eval_time: 4m, alertname: RoadTimesUnavailable, exp_alerts: []}
      - {eval_time: 8m, alertname: RoadTimesUnavailable, exp_alerts: []}
      - eval_time: 22m
        alertname: RoadTimesUnavailable
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Straight-line times are standing in for road times.
              runbook_url: docs/monitoring.md#roadtimesunavailable

  - name: One silent driver is worth a look, and a phone's wrong clock is not
    interval: 1m
    input_series:
      - series: dispatcher_alerts_total{kind="clock"}
        values: 0+1x30
      - series: dispatcher_alerts_total{kind="silent"}
        values: 0x9 1x20
    alert_rule_test:
      - {eval_time: 8m, alertname: DeliveriesNeedAttention, exp_alerts: []}
      - eval_time: 11m
        alertname: DeliveriesNeedAttention
        exp_alerts:
          - exp_labels: {severity: warning, kind: silent}
            exp_annotations:
              summary: "A delivery needs a person's attention: silent."
              runbook_url: docs/monitoring.md#deliveriesneedattention
      - {eval_time: 25m, alertname: DeliveriesNeedAttention, exp_alerts: []}

  - name: A silent feed fires its own rule alone, and silent drivers do not fire it
    interval: 1m
    input_series:
      - series: dispatcher_alerts_total{kind="feed_silent"}
        values: 0x19 1x20
      - series: dispatcher_alerts_total{kind="silent"}
        values: 0 3x39
    alert_rule_test:
      - {eval_time: 5m, alertname: FeedSilent, exp_alerts: []}
      - eval_time: 21m
        alertname: FeedSilent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Most phones of a zone fell silent together.
              runbook_url: docs/monitoring.md#feedsilent
      - {eval_time: 21m, alertname: DeliveriesNeedAttention, exp_alerts: []}
      - {eval_time: 35m, alertname: FeedSilent, exp_alerts: []}

  - name: A failed zone fires its own rule alone, until it has recovered
    interval: 1m
    input_series:
      - series: dispatcher_failed_zones{instance="a"}
        values: 0x4 1x19 0x10
      - series: dispatcher_failed_zones{instance="b"}
        values: 0x35
      - series: dispatcher_alerts_total{kind="zone_failed"}
        values: 0x4 1x30
    alert_rule_test:
      - {eval_time: 4m, alertname: ZoneFailed, exp_alerts: []}
      - {eval_time: 6m, alertname: DeliveriesNeedAttention, exp_alerts: []}
      - eval_time: 20m
        alertname: ZoneFailed
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A zone is set aside after a fault, and its orders get no driver.
              runbook_url: docs/monitoring.md#zonefailed
      - {eval_time: 26m, alertname: ZoneFailed, exp_alerts: []}

  - name: A backlog that is soon read is tolerated, and one that stays is not
    interval: 1m
    input_series:
      - series: dispatcher_input_delay_seconds{topic="driver-locations"}
        values: 0 900 300 0x7 90x10
      - series: dispatcher_input_delay_seconds{topic="orders"}
        values: 1x20
    alert_rule_test:
      - {eval_time: 2m, alertname: InputDelayed, exp_alerts: []}
      - eval_time: 16m
        alertname: InputDelayed
        exp_alerts:
          - exp_labels: {severity: warning, topic: driver-locations}
            exp_annotations:
              summary: The dispatcher reads driver-locations over a minute late.
              runbook_url: docs/monitoring.md#inputdelayed

  - name: Settings may differ during a rolling change, and not for good
    interval: 1m
    input_series:
      - series: dispatcher_differing_instances{instance="a"}
        values: 0 1x9 0x9 1x19 0x5
      - series: dispatcher_differing_instances{instance="b"}
        values: 0 2x9 0x9 1x19 0x5
    alert_rule_test:
      - {eval_time: 10m, alertname: SettingsDiffer, exp_alerts: []}
      - {eval_time: 30m, alertname: SettingsDiffer, exp_alerts: []}
      - eval_time: 38m
        alertname: SettingsDiffer
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Instances of one group dispatch by different settings.
              runbook_url: docs/monitoring.md#settingsdiffer
      - {eval_time: 43m, alertname: SettingsDiffer, exp_alerts: []}
