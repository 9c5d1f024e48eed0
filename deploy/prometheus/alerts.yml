# Each runbook_url is a path in the repository. Put the address of your own copy before it.
groups:
  # Two objectives, each a share of events that may miss:
  #   close_to_commit  99% of window closes are committed within 2.5 s
  #   on_time          90% of the orders that are not cancelled are delivered by their promise
  - name: dispatcher-objectives
    # The rules count minute by minute, so this must stay as it is.
    interval: 1m
    rules:
      - record: objective:dispatcher_error_budget:ratio
        expr: vector(0.01)
        labels: {objective: close_to_commit}
      - record: objective:dispatcher_error_budget:ratio
        expr: vector(0.1)
        labels: {objective: on_time}

      # increase() would miss what a series first appears with, such as all the orders that a new instance closes after
      # an outage. So a minute's count is the step from the last value, or the whole of a counter that is new or was
      # reset. The ten seconds are for a scrape that is still under way.
      - record: zone_outcome:dispatcher_orders_closed:increase1m
        expr: >-
          sum by (zone, outcome) (
            last_over_time(dispatcher_orders_closed_total[5m] offset 10s)
            - last_over_time(dispatcher_orders_closed_total[1h] offset 70s) >= 0
            or last_over_time(dispatcher_orders_closed_total[5m] offset 10s)
          )
      - record: zone:dispatcher_late_deliveries:increase1m
        expr: >-
          sum by (zone) (
            last_over_time(dispatcher_late_deliveries_total[5m] offset 10s)
            - last_over_time(dispatcher_late_deliveries_total[1h] offset 70s) >= 0
            or last_over_time(dispatcher_late_deliveries_total[5m] offset 10s)
          )
      - record: le:dispatcher_publish_seconds_bucket:increase1m
        expr: >-
          sum by (le) (
            last_over_time(dispatcher_publish_seconds_bucket{le=~"2.5|.Inf"}[5m] offset 10s)
            - last_over_time(dispatcher_publish_seconds_bucket{le=~"2.5|.Inf"}[1h] offset 70s) >= 0
            or last_over_time(dispatcher_publish_seconds_bucket{le=~"2.5|.Inf"}[5m] offset 10s)
          )

      - record: objective:dispatcher_judged:increase1m
        expr: sum(le:dispatcher_publish_seconds_bucket:increase1m{le="+Inf"})
        labels: {objective: close_to_commit}
      - record: objective:dispatcher_missed:increase1m
        expr: >-
          sum(le:dispatcher_publish_seconds_bucket:increase1m{le="+Inf"})
          - sum(le:dispatcher_publish_seconds_bucket:increase1m{le="2.5"})
        labels: {objective: close_to_commit}

      # For each zone, and with no `zone` for all together.
      - record: objective:dispatcher_judged:increase1m
        expr: >-
          sum by (zone) (zone_outcome:dispatcher_orders_closed:increase1m{outcome!="cancelled"})
          or sum(zone_outcome:dispatcher_orders_closed:increase1m{outcome!="cancelled"})
        labels: {objective: on_time}
      - record: objective:dispatcher_missed:increase1m
        expr: >-
          sum by (zone) (
            zone:dispatcher_late_deliveries:increase1m
            or zone_outcome:dispatcher_orders_closed:increase1m{outcome=~"failed|expired|stranded"}
          )
          or sum(
            zone:dispatcher_late_deliveries:increase1m
            or zone_outcome:dispatcher_orders_closed:increase1m{outcome=~"failed|expired|stranded"}
          )
        labels: {objective: on_time}

      # At a burn rate of 1, just as many miss as the objective allows.
      - record: objective:dispatcher_burn_rate:5m
        expr: >-
          sum_over_time(objective:dispatcher_missed:increase1m[5m])
          / (sum_over_time(objective:dispatcher_judged:increase1m[5m]) > 0)
          / on (objective) group_left () objective:dispatcher_error_budget:ratio
      - record: objective:dispatcher_burn_rate:30m
        expr: >-
          sum_over_time(objective:dispatcher_missed:increase1m[30m])
          / (sum_over_time(objective:dispatcher_judged:increase1m[30m]) > 0)
          / on (objective) group_left () objective:dispatcher_error_budget:ratio
      - record: objective:dispatcher_burn_rate:1h
        expr: >-
          sum_over_time(objective:dispatcher_missed:increase1m[1h])
          / (sum_over_time(objective:dispatcher_judged:increase1m[1h]) > 0)
          / on (objective) group_left () objective:dispatcher_error_budget:ratio
      - record: objective:dispatcher_burn_rate:6h
        expr: >-
          sum_over_time(objective:dispatcher_missed:increase1m[6h])
          / (sum_over_time(objective:dispatcher_judged:increase1m[6h]) > 0)
          / on (objective) group_left () objective:dispatcher_error_budget:ratio

      # In each alert, the long window shows that it matters and the short one that it goes on.
      - alert: CloseToCommitFastBurn
        # One slow window is a slow close on every partition, so the floor is in minutes and not in closes.
        expr: >-
          objective:dispatcher_burn_rate:1h{objective="close_to_commit"} > 14.4
          and objective:dispatcher_burn_rate:5m > 14.4
          and count_over_time((objective:dispatcher_missed:increase1m{objective="close_to_commit"} > 0)[1h:1m]) >= 5
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: In the last hour, slow commits used up their error budget over 14 times too fast.
          runbook_url: docs/monitoring.md#closetocommitfastburn

      - alert: CloseToCommitSlowBurn
        expr: >-
          objective:dispatcher_burn_rate:6h{objective="close_to_commit"} > 6
          and objective:dispatcher_burn_rate:30m > 6
          and count_over_time((objective:dispatcher_missed:increase1m{objective="close_to_commit"} > 0)[6h:1m]) >= 15
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: In the last six hours, slow commits used up their error budget over 6 times too fast.
          runbook_url: docs/monitoring.md#closetocommitslowburn

      - alert: OnTimeFastBurn
        # The second half is for zones that are each too small to fire.
        expr: >-
          objective:dispatcher_burn_rate:1h{objective="on_time", zone!=""} > 4
          and objective:dispatcher_burn_rate:30m > 4
          and sum_over_time(objective:dispatcher_missed:increase1m[1h]) >= 10
          or on () (
            objective:dispatcher_burn_rate:1h{objective="on_time", zone=""} > 4
            and objective:dispatcher_burn_rate:30m > 4
            and sum_over_time(objective:dispatcher_missed:increase1m[1h]) >= 10
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'In the last hour, far too many orders were late or lost in {{ or $labels.zone "all zones together" }}.'
          runbook_url: docs/monitoring.md#ontimefastburn

      - alert: OnTimeSlowBurn
        expr: >-
          objective:dispatcher_burn_rate:6h{objective="on_time", zone!=""} > 2
          and objective:dispatcher_burn_rate:1h > 2
          and sum_over_time(objective:dispatcher_missed:increase1m[6h]) >= 20
          or on () (
            objective:dispatcher_burn_rate:6h{objective="on_time", zone=""} > 2
            and objective:dispatcher_burn_rate:1h > 2
            and sum_over_time(objective:dispatcher_missed:increase1m[6h]) >= 20
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'In the last six hours, too many orders were late or lost in {{ or $labels.zone "all zones together" }}.'
          runbook_url: docs/monitoring.md#ontimeslowburn

  - name: dispatcher
    rules:
      - alert: DispatcherDown
        # A stopped container leaves DNS, and then has no `up` series at all.
        expr: absent(up{job="dispatcher"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No dispatcher instance answers.
          runbook_url: docs/monitoring.md#dispatcherdown

      - alert: NoWindowClosing
        # An instance beyond the partition count has nothing to close, which is fine while another owns partitions.
        expr: >-
          changes(dispatcher_last_window_timestamp_seconds[3m]) == 0
          and (dispatcher_owned_partitions > 0 or (dispatcher_owned_partitions and on () sum(dispatcher_owned_partitions) == 0))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stopped closing windows."
          runbook_url: docs/monitoring.md#nowindowclosing

      - alert: PartitionStuck
        # An average, since a partition that fails again and again is served for a moment after each restore.
        expr: avg_over_time(dispatcher_stuck_partitions[2m]) > 0.25
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} owns a partition that it does not serve."
          runbook_url: docs/monitoring.md#partitionstuck

      - alert: ZoneFailed
        expr: sum(dispatcher_failed_zones) > 0
        labels: {severity: critical}
        annotations:
          summary: A zone is set aside after a fault, and its orders get no driver.
          runbook_url: docs/monitoring.md#zonefailed

      - alert: InputLost
        # The second half is for a loss found at a start, before the first scrape.
        expr: >-
          sum by (cause) (increase(dispatcher_input_gaps_total[30m]) > 0
          or (dispatcher_input_gaps_total > 0 unless dispatcher_input_gaps_total offset 30m))
        labels: {severity: critical}
        annotations:
          summary: "Kafka has lost input records: {{ $labels.cause }}."
          runbook_url: docs/monitoring.md#inputlost

      - alert: SlowWindows
        expr: histogram_quantile(0.95, sum by (le) (rate(dispatcher_publish_seconds_bucket[5m]))) > 2.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More than one window in twenty takes over 2.5 s from close to commit.
          runbook_url: docs/monitoring.md#slowwindows

      - alert: LagGrowing
        expr: >-
          sum by (topic) (dispatcher_consumer_lag) > 1000
          and deriv(sum by (topic) (dispatcher_consumer_lag)[5m:15s]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The dispatcher is falling behind on {{ $labels.topic }}."
          runbook_url: docs/monitoring.md#laggrowing

      - alert: InputDelayed
        expr: max by (topic) (dispatcher_input_delay_seconds) > 60
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "The dispatcher reads {{ $labels.topic }} over a minute late."
          runbook_url: docs/monitoring.md#inputdelayed

      - alert: DeadLetters
        expr: sum by (cause) (increase(dispatcher_dead_letters_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Input records were refused as {{ $labels.cause }}."
          runbook_url: docs/monitoring.md#deadletters

      - alert: OrdersStarving
        expr: sum(increase(dispatcher_starving_order_windows_total[3m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Food has been ready for over ten minutes with no driver.
          runbook_url: docs/monitoring.md#ordersstarving

      - alert: DeliveriesNeedAttention
        # A phone's wrong clock puts no order at risk, and feeds and zones have rules of their own.
        expr: sum by (kind) (increase(dispatcher_alerts_total{kind!~"clock|feed_silent|zone_failed"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A delivery needs a person's attention: {{ $labels.kind }}."
          runbook_url: docs/monitoring.md#deliveriesneedattention

      - alert: FeedSilent
        # The event comes once for each outage, so this ends after ten minutes whether the feed is back or not.
        expr: sum(increase(dispatcher_alerts_total{kind="feed_silent"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Most phones of a zone fell silent together.
          runbook_url: docs/monitoring.md#feedsilent

      - alert: NoDrivers
        # No free driver is only a busy hour, or a zone that its pool's other zones serve.
        expr: sum by (zone) (dispatcher_zone_driverless_orders) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "Orders are waiting in {{ $labels.zone }} and no driver is active."
          runbook_url: docs/monitoring.md#nodrivers

      - alert: TransactionsFailing
        expr: increase(dispatcher_transactions_total{outcome="failed"}[10m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Transactions keep failing on {{ $labels.instance }}."
          runbook_url: docs/monitoring.md#transactionsfailing

      - alert: RoadTimesUnavailable
        expr: sum(increase(dispatcher_road_fallbacks_total[3m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Straight-line times are standing in for road times.
          runbook_url: docs/monitoring.md#roadtimesunavailable

      - alert: SettingsDiffer
        # A rolling change is over well within this time.
        expr: max(dispatcher_differing_instances) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Instances of one group dispatch by different settings.
          runbook_url: docs/monitoring.md#settingsdiffer
