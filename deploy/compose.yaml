# Prefect on PostgreSQL, and a worker for one project folder.
# Copy env.example to .env in this folder, fill it in, and run: docker compose up --build --detach
name: windledger

x-windledger: &windledger
  image: windledger:local
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-client: &client
  PREFECT_API_URL: http://server:4200/api
  PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?set PREFECT_AUTH to user:password}
  WINDLEDGER_CONFIG: /project/windledger.yaml

x-project: &project
  type: bind
  source: ${WINDLEDGER_PROJECT:?set WINDLEDGER_PROJECT to the folder of windledger.yaml}
  target: /project
  bind:
    create_host_path: false

services:
  database:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 24

  server:
    <<: *windledger
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    pull_policy: build
    restart: unless-stopped
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?set PREFECT_AUTH to user:password}
      PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
      PREFECT_SERVER_UI_API_URL: /api
      # A lease in memory is lost in a restart, which leaves its deployment's slot taken for ever.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_HOME: /home/windledger
      PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: events,flow_runs
      # In parts, so that the password needs no escaping for a URL.
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: database
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - server:/home/windledger
    ports:
      - 127.0.0.1:4200:4200
    networks: [database, default]
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:4200/api/health")
      interval: 10s
      start_period: 3m

  deploy:
    <<: *windledger
    user: ${WINDLEDGER_USER:-1000:1000}
    command:
      - sh
      - -c
      - >-
        prefect work-pool create windledger --type process --overwrite --no-prompt &&
        prefect deploy --all --no-prompt --prefect-file /opt/windledger/prefect.yaml
    environment: *client
    volumes: [*project]
    depends_on:
      server:
        condition: service_healthy

  worker:
    <<: *windledger
    user: ${WINDLEDGER_USER:-1000:1000}
    restart: unless-stopped
    stop_grace_period: 1m
    command: [prefect, worker, start, --pool, windledger, --type, process]
    environment:
      <<: *client
      WINDLEDGER_WEBHOOK_URL: ${WINDLEDGER_WEBHOOK_URL:-}
      WINDLEDGER_HEARTBEAT_URL: ${WINDLEDGER_HEARTBEAT_URL:-}
      OPEN_METEO_KEY: ${OPEN_METEO_KEY:-}
      WAREHOUSE_URL: ${WAREHOUSE_URL:-host=warehouse user=windledger dbname=windledger}
      PGPASSWORD: ${WAREHOUSE_PASSWORD:-}
    # Any other variable that the config names.
    env_file:
      - path: secrets.env
        required: false
    volumes: [*project]
    depends_on:
      deploy:
        condition: service_completed_successfully

  # For BI tools: docker compose --profile warehouse up --build --detach
  warehouse:
    image: postgres:16
    profiles: [warehouse]
    restart: unless-stopped
    environment:
      POSTGRES_USER: windledger
      POSTGRES_DB: windledger
      # The image refuses to start while this is empty.
      POSTGRES_PASSWORD: ${WAREHOUSE_PASSWORD:-}
    volumes:
      - warehouse:/var/lib/postgresql/data
    ports:
      - 127.0.0.1:5432:5432

networks:
  database:
    internal: true

volumes:
  database:
  server:
  warehouse:
