# cd deploy && mkdir -p inbox && openssl rand -hex 32 > token && docker compose up
#
# Parquet files go into ./inbox. Grafana is at http://localhost:3000 (admin, admin).
# The containers run as other users, so `token` and `inbox` must be readable by all.
name: ansps

services:
  ansps:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      ANSPS_TOKEN_FILE: /run/secrets/token
      ANSPS_WATCH: /inbox
    secrets: [token]
    ports: ["127.0.0.1:26542:26542", "127.0.0.1:26580:26580"]
    volumes: ["data:/data", "./inbox:/inbox:ro"]
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 2m
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.55.1
    secrets: [token]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/compose.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.3.0
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    restart: unless-stopped

secrets:
  token:
    file: ./token

volumes:
  data:
  prometheus:
