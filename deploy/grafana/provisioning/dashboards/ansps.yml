apiVersion: 1
providers:
  - name: ansps
    options:
      path: /etc/grafana/dashboards
