# promtool test rules alerts.test.yml
# Each alert is seen to wait, to fire, and to leave a healthy series alone. Samples are a minute
# apart unless a test says otherwise, and "3x10" is eleven of them.
rule_files: [alerts.yml]

tests:
  - name: a daemon that stays down
    interval: 1m
    input_series:
      - {series: 'up{job="densecast", instance="down"}', values: 1 0x10}
      - {series: 'up{job="densecast", instance="restarted"}', values: 1 1 0 0 1x10}
      - {series: 'up{job="other"}', values: 0x10}
    alert_rule_test:
      - {alertname: DensecastDown, eval_time: 3m}
      - alertname: DensecastDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: densecast, instance: down}
            exp_annotations: &down {summary: Prometheus cannot scrape densecast}

  - name: a daemon that is not among the targets
    interval: 1m
    alert_rule_test:
      - alertname: DensecastDown
        eval_time: 5m
        exp_alerts:
          - {exp_labels: {severity: critical, job: densecast}, exp_annotations: *down}

  - name: a store that refuses writes for a while
    interval: 1m
    input_series:
      - {series: 'densecast_failures_total{instance="a", part="results"}', values: 0x4 1x30}
      - {series: 'densecast_refusals_total{instance="b", reason="unavailable"}', values: 0x4 1x30}
      - {series: 'densecast_failures_total{instance="c", part="step"}', values: 0+1x30}
      - {series: 'densecast_refusals_total{instance="c", reason="invalid"}', values: 0+1x30}
      - {series: 'densecast_failures_total{instance="restarted", part="log"}', values: 7x4 0x30}
    alert_rule_test:
      - {alertname: DensecastStoreRefusesWrites, eval_time: 4m}
      - alertname: DensecastStoreRefusesWrites
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: &write {summary: A write to the store has failed in the last 15 minutes}
          - {exp_labels: {severity: critical, instance: b}, exp_annotations: *write}
      - {alertname: DensecastStoreRefusesWrites, eval_time: 21m}

  - name: a disk that is nearly full, or will be within a day
    interval: 1m
    input_series:
      - {series: 'densecast_disk_free_bytes{instance="small"}', values: 1048576x70}
      - {series: 'densecast_disk_free_bytes{instance="fast"}', values: 11437418240-10000000x70}
      - {series: 'densecast_disk_free_bytes{instance="slow"}', values: 11437418240-100000x70}
    alert_rule_test:
      - {alertname: DensecastDiskFilling, eval_time: 59m}
      - alertname: DensecastDiskFilling
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning, instance: small}
            exp_annotations: {summary: The store's disk has 1MiB free}
          - exp_labels: {severity: warning, instance: fast}
            exp_annotations: {summary: The store's disk has 10GiB free}

  - name: publishing that goes on failing
    interval: 1m
    input_series:
      - {series: 'densecast_failures_total{instance="a", part="publish"}', values: 0+40x15}
      - {series: 'densecast_failures_total{instance="once", part="publish"}', values: 0 1x15}
    alert_rule_test:
      - {alertname: DensecastPublishFailing, eval_time: 10m}
      - alertname: DensecastPublishFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, part: publish}
            exp_annotations:
              summary: forecasts.duckdb cannot be written, so SQL readers see old results

  - name: work that keeps failing
    interval: 1m
    input_series:
      - {series: 'densecast_trouble_seconds{part="results", reason="full"}', values: 0+60x5}
      - {series: 'densecast_trouble_seconds{part="log"}', values: 0x5}
      - {series: 'densecast_trouble_seconds{part="backlog", reason="old"}', values: 0+60x5}
    alert_rule_test:
      - {alertname: DensecastInTrouble, eval_time: 2m}
      - alertname: DensecastInTrouble
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, part: results, reason: full}
            exp_annotations: {summary: "The part results does not work: full"}

  - name: a feed that stays degraded
    interval: 1m
    input_series:
      - {series: 'densecast_feed_degraded{feed="bad"}', values: 1x30}
      - {series: 'densecast_feed_degraded{feed="mended"}', values: 1x14 0x15}
    alert_rule_test:
      - {alertname: DensecastFeedDegraded, eval_time: 29m}
      - alertname: DensecastFeedDegraded
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, feed: bad}
            exp_annotations: {summary: Some input of the feed bad is not being used as it should be}

  - name: stray events that no one withdraws
    interval: 1m
    input_series:
      - {series: 'densecast_stray_streams{instance="left"}', values: 2x15}
      - {series: 'densecast_stray_streams{instance="withdrawn"}', values: 1x5 0x9}
    alert_rule_test:
      - {alertname: DensecastStrayEvents, eval_time: 14m}
      - alertname: DensecastStrayEvents
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: left}
            exp_annotations: {summary: Stray events stand in 2 of the streams}

  - name: lag that lasts
    interval: 1m
    input_series:
      - {series: 'densecast_lag_seconds{instance="stuck"}', values: 0+60x15}
      - {series: 'densecast_lag_seconds{instance="loading"}', values: 0+60x8 0x8}
      - {series: 'densecast_lag_seconds{instance="busy"}', values: 59x15}
    alert_rule_test:
      - {alertname: DensecastLagging, eval_time: 11m}
      - alertname: DensecastLagging
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: stuck}
            exp_annotations: {summary: Results are 12m 0s behind the log}

  - name: a feed whose checks go on failing
    interval: 1m
    input_series:
      - {series: 'densecast_feed_up{feed="broken"}', values: 0x30}
      - {series: 'densecast_feed_up{feed="flaky"}', values: 0x14 1 0x15}
    alert_rule_test:
      - {alertname: DensecastFeedFailing, eval_time: 29m}
      - alertname: DensecastFeedFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, feed: broken}
            exp_annotations: {summary: Checks of the feed broken fail}

  - name: a webhook that stays down
    interval: 1m
    input_series:
      - {series: 'densecast_feed_up{feed="webhook:down"}', values: 0x30}
      - {series: 'densecast_feed_up{feed="webhook:back"}', values: 0x5 1x25}
      - {series: 'densecast_feed_up{feed="gdp"}', values: 0x15 1x15}
    alert_rule_test:
      - {alertname: DensecastWebhookFailing, eval_time: 9m}
      - alertname: DensecastWebhookFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, feed: "webhook:down"}
            exp_annotations: {summary: "Forecasts are waiting, as posts to webhook:down fail"}
      - {alertname: DensecastFeedFailing, eval_time: 30m}

  - name: feeds that add nothing, each against its own limit
    interval: 1m
    input_series:
      - {series: densecast_process_start_time_seconds, values: 120x30}
      - {series: 'densecast_feed_last_event_timestamp_seconds{feed="dry"}', values: 60x30}
      - {series: 'densecast_feed_last_event_timestamp_seconds{feed="never"}', values: 0x30}
      - {series: 'densecast_feed_last_event_timestamp_seconds{feed="slow"}', values: 60x30}
      - {series: 'densecast_feed_last_event_timestamp_seconds{feed="live"}', values: 0+60x30}
      - {series: 'densecast_feed_stale_after_seconds{feed="dry"}', values: 600x30}
      - {series: 'densecast_feed_stale_after_seconds{feed="never"}', values: 600x30}
      - {series: 'densecast_feed_stale_after_seconds{feed="slow"}', values: 3600x30}
      - {series: 'densecast_feed_stale_after_seconds{feed="live"}', values: 600x30}
    alert_rule_test:
      - {alertname: DensecastFeedStale, eval_time: 16m}
      - alertname: DensecastFeedStale
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, feed: dry}
            exp_annotations: {summary: The feed dry has added nothing for 19m 0s}
          - exp_labels: {severity: warning, feed: never}
            exp_annotations: {summary: The feed never has added nothing for 18m 0s}

  - name: agents that fall silent
    interval: 1m
    input_series:
      - {series: 'densecast_silent_streams{agent="quiet"}', values: 0x9 3x30}
      - {series: 'densecast_silent_streams{agent="back"}', values: 0x9 3x9 0x20}
      - {series: 'densecast_silent_streams{agent="retired"}', values: 5x40}
      - {series: densecast_silent_streams, values: 1x9 2x30}
    alert_rule_test:
      - {alertname: DensecastAgentSilent, eval_time: 24m}
      - alertname: DensecastAgentSilent
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, agent: quiet}
            exp_annotations: {summary: quiet has stopped forecasting on 3 of its streams}
          - exp_labels: {severity: warning}
            exp_annotations: {summary: An agent has stopped forecasting on 2 of its streams}

  - name: new notes on predictors
    interval: 1m
    input_series:
      - {series: 'densecast_noted_streams{instance="new"}', values: 1x9 2x30}
      - {series: 'densecast_noted_streams{instance="mended"}', values: 0x9 1x9 0x20}
      - {series: 'densecast_noted_streams{instance="accepted"}', values: 1x40}
    alert_rule_test:
      - {alertname: DensecastPredictorNotes, eval_time: 24m}
      - alertname: DensecastPredictorNotes
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: new}
            exp_annotations: {summary: Built-in agents have notes on the predictors of 2 of the streams}

  - name: streams and methods that fail
    interval: 1m
    input_series:
      - {series: 'densecast_streams{health="failed"}', values: 2x90}
      - {series: 'densecast_streams{health="ok"}', values: 9x90}
      - {series: 'densecast_failing_streams{method="bps", part="refit"}', values: 4x90}
      - {series: 'densecast_failing_streams{method="tvw", part="refit"}', values: 1x60 0x30}
      - {series: 'densecast_failing_streams{method="dlm", part="step"}', values: 1x90}
      - {series: 'densecast_failing_streams{method="bps", part="step"}', values: 0x90}
    alert_rule_test:
      - {alertname: DensecastStreamFailed, eval_time: 4m}
      - alertname: DensecastStreamFailed
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, health: failed}
            exp_annotations: {summary: The events of 2 of the streams cannot be applied}
      - {alertname: DensecastMethodFailing, eval_time: 14m}
      - alertname: DensecastMethodFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, method: dlm, part: step}
            exp_annotations: {summary: The last step of dlm failed on 1 of the streams}
      - {alertname: DensecastRefitsFailing, eval_time: 89m}
      - alertname: DensecastRefitsFailing
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning, method: bps, part: refit}
            exp_annotations: {summary: Refits of bps fail on 4 of the streams}

  - name: particles that no refit renews
    interval: 1m
    input_series:
      - {series: 'densecast_diversity_ratio{stream="a", horizon="1", method="bps"}', values: 0.001x90}
      - {series: 'densecast_diversity_ratio{stream="a", horizon="2", method="bps"}', values: 0.9x90}
      - {series: 'densecast_diversity_ratio{stream="mended", method="bps"}', values: 0.001x60 1x30}
      - {series: 'densecast_diversity_ratio{stream="thin", method="bps"}', values: 0.02x90}
      - {series: 'densecast_diversity_ratio{method="tvw"}', values: 0.001x90}
    alert_rule_test:
      - {alertname: DensecastParticlesCollapsed, eval_time: 89m}
      - alertname: DensecastParticlesCollapsed
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: warning, stream: a, method: bps}
            exp_annotations: {summary: The particles of bps on a have collapsed}
          - exp_labels: {severity: warning, method: tvw}
            exp_annotations: {summary: The particles of tvw on a stream have collapsed}

  - name: intervals that miss their outcomes
    interval: 1m
    input_series:
      - {series: 'densecast_coverage_ratio{stream="a", horizon="1", combiner="bps"}', values: 0.9x20}
      - {series: 'densecast_coverage_ratio{stream="a", horizon="2", combiner="bps"}', values: 0.55x20}
      - {series: 'densecast_coverage_ratio{stream="unlucky", combiner="bps"}', values: 0.75x20}
    alert_rule_test:
      - {alertname: DensecastCalibrationLost, eval_time: 14m}
      - alertname: DensecastCalibrationLost
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, stream: a, combiner: bps}
            exp_annotations: {summary: The 90% intervals of bps on a hold 55% of recent outcomes}
