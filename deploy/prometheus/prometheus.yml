# Paths start from this file's folder.
global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files: [alerts.yml]

# Alerts show in Prometheus and Grafana. To be told of them, name your Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: densecast # the alerts and the dashboard use this name
    authorization:
      credentials_file: read_token # empty for a daemon without tokens
    file_sd_configs:
      - files: [targets.yml]
