# Each runbook_url is a path in the repository. Put the address of your own copy before it.
groups:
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
        # No drivers and no orders is a quiet night.
        expr: sum(dispatcher_active_drivers) == 0 and sum(dispatcher_waiting_orders) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Orders are waiting and no driver is active.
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
