# InfluxDB, Grafana and a paced demo run. See docs/monitoring.md.
services:
  influxdb:
    image: influxdb:2.9.1
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: hvactwin
      DOCKER_INFLUXDB_INIT_BUCKET: hvactwin
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${ADMIN_PASSWORD:?set it to a password of 8 to 72 characters}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?set it to a long random string}
      INFLUXD_REPORTING_DISABLED: "true"
    ports:
      - 127.0.0.1:8086:8086
    volumes:
      - influxdb-data:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      test: [CMD, influx, ping, --host, "http://127.0.0.1:8086"]
      interval: 5s
      timeout: 5s
      retries: 24

  grafana:
    image: grafana/grafana:13.1.4
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${ADMIN_PASSWORD:?set it to a password of 8 to 72 characters}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/grid.json
      INFLUX_TOKEN: ${INFLUX_TOKEN:?set it to a long random string}
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - grafana-data:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 5s
      timeout: 5s
      retries: 36
    depends_on:
      influxdb:
        condition: service_healthy

  # One day in twelve minutes.
  demo:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: [run, houses, --influx-url, "http://influxdb:8086", --speed, "120", --shift-to-now]
    environment:
      INFLUX_URL: http://influxdb:8086
      INFLUX_TOKEN: ${INFLUX_TOKEN:?set it to a long random string}
    # As Ctrl-C: the run keeps what it has simulated.
    stop_signal: SIGINT
    volumes:
      - runs:/home/hvactwin/runs
    depends_on:
      influxdb:
        condition: service_healthy
      grafana:
        condition: service_healthy

volumes:
  influxdb-data:
  influxdb-config:
  grafana-data:
  runs:
