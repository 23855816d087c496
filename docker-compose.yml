# The live page is at http://localhost:8000, and the dashboard at http://localhost:3000. See docs/deployment.md.

x-hardened: &hardened
  restart: unless-stopped
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}

x-blindlink: &blindlink
  <<: *hardened
  build:
    context: .
    dockerfile: deploy/Dockerfile
    args:
      PYTHON_IMAGE: ${PYTHON_IMAGE:-python:3.11.11-slim-bookworm}
  init: true
  environment:
    BLINDLINK_TOKEN: ${BLINDLINK_TOKEN:-}
    BLINDLINK_LINK_SECRET: ${BLINDLINK_LINK_SECRET:-}

x-health: &health
  interval: 5s
  timeout: 3s
  retries: 3
  start_period: 90s

x-follower-health: &follower-health
  <<: *health
  test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9100/metrics')"]

services:
  receiver:
    <<: *blindlink
    # It listens on the Compose network, and its port is published on loopback only.
    command: >-
      receiver --config /etc/blindlink/blindlink.toml --input bind:tcp://0.0.0.0:5556 --host 0.0.0.0 --allow-no-token
      --state-file /var/lib/blindlink/state.json
    ports: ["127.0.0.1:${BLINDLINK_PORT:-8000}:8000"]
    volumes:
      - ./deploy/blindlink.toml:/etc/blindlink/blindlink.toml:ro
      - state:/var/lib/blindlink
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/readyz')"]

  emulator:
    <<: *blindlink
    command: >-
      emulator --input bind:tcp://0.0.0.0:5555 --output connect:tcp://receiver:5556 --control-url http://receiver:8000
      --metrics-address 0.0.0.0:9100
    healthcheck: *follower-health

  transmitter:
    <<: *blindlink
    command: >-
      transmitter --output connect:tcp://emulator:5555 --control-url http://receiver:8000 --metrics-address 0.0.0.0:9100
    healthcheck: *follower-health

  prometheus:
    <<: *hardened
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.3}
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.size=1GB
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *hardened
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.4.0}
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/blindlink.json
      GF_DASHBOARDS_MIN_REFRESH_INTERVAL: 1s
      # By default it installs a plug-in at each start, and calls grafana.com for keys, updates and news.
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    depends_on:
      prometheus: {condition: service_healthy}
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  state:
  prometheus:
  grafana:
