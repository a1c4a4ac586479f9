# promtool test rules alerts.week.test.yml
# A week takes long to go through minute by minute, so it has a file with longer steps.
rule_files: [alerts.yml]
evaluation_interval: 5m

tests:
  - name: an agent that has been silent for a week
    interval: 5m
    input_series:
      - {series: 'densecast_silent_streams{agent="quiet"}', values: 0 3x2030}
    alert_rule_test:
      - alertname: DensecastAgentSilent
        eval_time: 6d23h
        exp_alerts:
          - exp_labels: {severity: warning, agent: quiet}
            exp_annotations: {summary: quiet has stopped forecasting on 3 of its streams}
      - {alertname: DensecastAgentSilent, eval_time: 7d10m}
