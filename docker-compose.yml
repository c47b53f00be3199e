# Put POSTGRES_PASSWORD and MSRM_API_KEYS in .env, then: docker compose up --build --scale worker=2
x-msrm: &msrm
  build: .
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s # Above MSRM_DRAIN_TIMEOUT.
  depends_on:
    database:
      condition: service_healthy

x-database: &database
  MSRM_DATABASE_URL: postgresql://msrm@database/msrm
  # Apart from the URL, a password needs no escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}

services:
  api:
    <<: *msrm
    environment:
      <<: *database
      MSRM_API_KEYS: ${MSRM_API_KEYS:?set MSRM_API_KEYS in .env}
      MSRM_JOB_WORKERS: "0"
    ports: ["${API_ADDRESS:-127.0.0.1:8000}:8000"]

  worker:
    <<: *msrm
    command: [worker]
    environment:
      <<: *database
      MSRM_WORKERS: ${CORES_PER_WORKER:-1}
      MSRM_HEALTH_FILE: /tmp/alive
    cpu_shares: 128 # On a shared host, requests come before jobs.
    healthcheck:
      test: [CMD-SHELL, 'test -n "$$(find "$$MSRM_HEALTH_FILE" -newermt "-30 seconds")"']
      interval: 10s
      timeout: 5s
      start_period: 60s

  database:
    image: postgres:17-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: msrm
      POSTGRES_DB: msrm
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes: ["jobs:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=msrm]
      interval: 5s
      timeout: 5s
      retries: 12

volumes:
  jobs:
