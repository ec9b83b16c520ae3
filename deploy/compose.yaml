# simcred as a service on one machine. docs/deployment.md says what to put in deploy/.env.
#
# A study runs code, and so can whoever reaches the scheduler or a worker. Never publish their ports.
name: simcred

x-simcred: &simcred
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-store: &store
  AWS_ENDPOINT_URL: http://s3:7070
  AWS_DEFAULT_REGION: us-east-1
  AWS_ACCESS_KEY_ID: simcred
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in deploy/.env}

x-patience: &patience
  interval: 10s
  timeout: 10s
  retries: 3
  start_period: 3m

services:
  postgres:
    image: postgres:17.11-alpine
    restart: unless-stopped
    environment:
      POSTGRES_DB: prefect
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    networks: [database]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *patience
      # Over TCP: the server that first sets up the database answers only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]

  prefect:
    <<: *simcred
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_SERVER_API_AUTH_STRING: simcred:${PREFECT_PASSWORD:?set it in deploy/.env}
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
      PREFECT_SERVER_UI_API_URL: /api # relative, so that the UI works through any tunnel
    networks: [default, database]
    ports: ["127.0.0.1:${UI_PORT:-4200}:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:4200/api/ready")

  s3:
    image: versity/versitygw:v1.11.0
    restart: unless-stopped
    command: --port :7070 --health /health posix /data
    environment:
      ROOT_ACCESS_KEY: simcred
      ROOT_SECRET_KEY: ${S3_SECRET_KEY:?set it in deploy/.env}
    ports: ["127.0.0.1:${S3_PORT:-7070}:7070"]
    volumes: ["store:/data"]
    healthcheck:
      <<: *patience
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:7070/health"]

  bucket:
    <<: *simcred
    restart: "no"
    command:
      - python
      - -c
      - import s3fs; s3fs.S3FileSystem().makedirs("simcred", exist_ok=True)
    environment: *store
    depends_on:
      s3: { condition: service_healthy }

  scheduler:
    <<: *simcred
    command: >-
      dask scheduler --host 0.0.0.0 --port 8786
      --no-dashboard --dashboard-address 127.0.0.1:8787
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8787/health")

  worker:
    <<: *simcred
    # The work runs in child processes, which the container's memory limit sees and Dask's does not.
    command: >-
      dask worker tcp://scheduler:8786 --nthreads ${WORKER_THREADS:-2} --memory-limit 0
      --no-dashboard --dashboard-address 127.0.0.1:8788
    environment: *store
    deploy:
      replicas: ${WORKERS:-2}
      resources:
        limits:
          memory: ${WORKER_MEMORY:-3g}
    depends_on:
      scheduler: { condition: service_healthy }
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8788/health")

  serve:
    <<: *simcred
    command: >-
      simcred serve ${STUDIES:?name them in deploy/.env}
      --store s3://simcred/results --scheduler tcp://scheduler:8786
    environment:
      <<: *store
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: simcred:${PREFECT_PASSWORD:?set it in deploy/.env}
      PREFECT_UI_URL: http://127.0.0.1:${UI_PORT:-4200}
    working_dir: /studies
    volumes:
      - type: bind
        source: ${STUDY_FOLDER:?set it in deploy/.env}
        target: /studies
        read_only: true
        bind: { create_host_path: false }
    stop_grace_period: 1m # to record how the runs under way ended
    depends_on:
      prefect: { condition: service_healthy }
      bucket: { condition: service_completed_successfully }
      worker: { condition: service_healthy }

networks:
  database: # out of the reach of the studies' code
    internal: true

volumes:
  postgres:
  store:
