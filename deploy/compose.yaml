# densecast, Prometheus and Grafana, each published on loopback only. It needs Compose 2.6 or later,
# and three secrets in a file .env beside this one: see docs/guides/operation.md.
name: densecast

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates, which the default driver does not

services:
  densecast:
    <<: *service
    build: ..
    command: [run, --config, /etc/densecast/densecast.toml]
    env_file: .env # also for agents' tokens and feeds' keys
    environment:
      DENSECAST_TOKEN: ${DENSECAST_TOKEN:?set it in deploy/.env}
      DENSECAST_READ_TOKEN: ${DENSECAST_READ_TOKEN:?set it in deploy/.env}
      GRAFANA_PASSWORD: ""
    ports: ["127.0.0.1:8750:8750"]
    stop_grace_period: 2m
    volumes:
      - data:/data
      - ./densecast.toml:/etc/densecast/densecast.toml:ro

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --storage.tsdb.retention.size=5GB
    ports: ["127.0.0.1:9090:9090"]
    secrets:
      - source: read_token
        target: /etc/prometheus/read_token
        mode: 0444 # Prometheus runs as nobody, and older releases of Compose default to 0400
    volumes:
      - prometheus:/prometheus
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./prometheus/targets.compose.yml:/etc/prometheus/targets.yml:ro

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/densecast.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

secrets:
  read_token:
    environment: DENSECAST_READ_TOKEN

volumes:
  data:
  prometheus:
  grafana:
