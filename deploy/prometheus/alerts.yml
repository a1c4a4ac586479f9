# docs/guides/monitoring.md says what to do about each alert. None reads R-hat, since a refit is short and
# mixes slowly by design.
groups:
  - name: densecast-daemon
    rules:
      - alert: DensecastDown
        expr: up{job="densecast"} == 0 or absent(up{job="densecast"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape densecast

      - alert: DensecastStoreRefusesWrites
        expr: |
          sum by (job, instance) (
            increase(densecast_failures_total{part=~"log|results|checkpoint"}[15m])
            or increase(densecast_refusals_total{reason="unavailable"}[15m])
          ) > 0
        labels: {severity: critical}
        annotations:
          summary: A write to the store has failed in the last 15 minutes

      # It has no `for`, since that would start again whenever the reason changed.
      - alert: DensecastInTrouble
        expr: densecast_trouble_seconds{part!="backlog"} > 120
        labels: {severity: critical}
        annotations:
          summary: "The part {{ $labels.part }} does not work: {{ $labels.reason }}"

      - alert: DensecastDiskFilling
        expr: |
          densecast_disk_free_bytes < 2^30
          or densecast_disk_free_bytes
            and predict_linear(densecast_disk_free_bytes[6h], 86400) < 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The store's disk has {{ $value | humanize1024 }}B free

      - alert: DensecastPublishFailing
        expr: rate(densecast_failures_total{part="publish"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: forecasts.duckdb cannot be written, so SQL readers see old results

      - alert: DensecastLagging
        expr: densecast_lag_seconds > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Results are {{ $value | humanizeDuration }} behind the log

  - name: densecast-inputs
    rules:
      - alert: DensecastFeedFailing
        expr: densecast_feed_up{feed!~"webhook:.*"} == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Checks of the feed {{ $labels.feed }} fail

      - alert: DensecastWebhookFailing
        expr: densecast_feed_up{feed=~"webhook:.*"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Forecasts are waiting, as posts to {{ $labels.feed }} fail

      - alert: DensecastFeedDegraded
        expr: densecast_feed_degraded == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Some input of the feed {{ $labels.feed }} is not being used as it should be

      - alert: DensecastStrayEvents
        expr: densecast_stray_streams > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Stray events stand in {{ $value }} of the streams

      # A feed that has never added an event counts from the daemon's start.
      - alert: DensecastFeedStale
        expr: |
          time() - (
            densecast_feed_last_event_timestamp_seconds > 0
            or densecast_feed_last_event_timestamp_seconds
              + on (job, instance) group_left () densecast_process_start_time_seconds
          ) > densecast_feed_stale_after_seconds
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The feed {{ $labels.feed }} has added nothing for {{ $value | humanizeDuration }}

      # An agent that was already silent a week ago, or when Prometheus first saw it, has left.
      - alert: DensecastAgentSilent
        expr: densecast_silent_streams > min_over_time(densecast_silent_streams[7d:5m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ or $labels.agent "An agent" }} has stopped forecasting on {{ $value }} of its streams

      # A note that has stood for a week, or since Prometheus first saw it, has been accepted.
      - alert: DensecastPredictorNotes
        expr: densecast_noted_streams > min_over_time(densecast_noted_streams[7d:5m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Built-in agents have notes on the predictors of {{ $value }} of the streams

  # A series without a stream stands for the worst of those that have none of their own.
  - name: densecast-methods
    rules:
      - alert: DensecastStreamFailed
        expr: densecast_streams{health="failed"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The events of {{ $value }} of the streams cannot be applied

      - alert: DensecastRefitsFailing
        expr: densecast_failing_streams{part="refit"} > 0
        for: 90m # so the hourly timer has tried again
        labels: {severity: warning}
        annotations:
          summary: Refits of {{ $labels.method }} fail on {{ $value }} of the streams

      - alert: DensecastMethodFailing
        expr: densecast_failing_streams{part!="refit"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            The last {{ $labels.part }} of {{ $labels.method }} failed on {{ $value }} of the streams

      - alert: DensecastParticlesCollapsed
        expr: min by (job, instance, stream, method) (densecast_diversity_ratio) < 0.01
        for: 90m # so the hourly timer has not mended it
        labels: {severity: warning}
        annotations:
          summary: >-
            The particles of {{ $labels.method }} on {{ or $labels.stream "a stream" }} have collapsed

      - alert: DensecastCalibrationLost
        expr: min by (job, instance, stream, combiner) (densecast_coverage_ratio) < 0.6
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            The 90% intervals of {{ $labels.combiner }} on {{ or $labels.stream "a stream" }} hold
            {{ $value | humanizePercentage }} of recent outcomes
