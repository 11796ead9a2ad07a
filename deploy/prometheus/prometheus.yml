# Scrapes a daemon on this machine:
#   prometheus --config.file deploy/prometheus/prometheus.yml
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: ansps
    static_configs:
      - targets: ["127.0.0.1:26580"]
    # If the daemon has a token, or speaks TLS:
    # authorization: {credentials_file: /etc/ansps/token}
    # scheme: https
