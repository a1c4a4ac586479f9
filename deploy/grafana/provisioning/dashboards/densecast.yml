apiVersion: 1
providers:
  - name: densecast
    type: file
    options:
      path: /etc/grafana/dashboards
