# A nightly archive: Prefect on PostgreSQL, a Dask cluster over TLS, and the schedule.
# The only published port is Prefect's, on loopback. docs/deployment.md lists the variables.
x-evenlight: &evenlight
  image: evenlight:1
  pull_policy: never # The prefect service builds it, once for all.
  init: true
  restart: unless-stopped

x-tls: &tls
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/key.pem

x-volumes:
  - &certificates ${CERTIFICATES:?the folder of cert.pem and key.pem}:/tls:ro
  - &photos ${PHOTOS:?the folder of originals}:/data/photos:ro
  - &finished ${FINISHED:?the folder for finished pictures}:/data/finished

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?a password of letters and digits}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, localhost, --username, prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *evenlight
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${DATABASE_PASSWORD}@database:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?user:password for Prefect}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/ui
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://localhost:4200/api/health')"]
      interval: 5s
      retries: 60

  scheduler:
    <<: *evenlight
    command: dask scheduler --protocol tls --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0
    environment: *tls
    volumes: [*certificates]

  worker:
    <<: *evenlight
    command: dask worker tls://scheduler:8786 --nthreads 1 --memory-limit ${WORKER_MEMORY:-4GB} --no-dashboard --dashboard-address 127.0.0.1:0
    environment: *tls
    volumes: [*certificates, *photos, *finished]
    depends_on: [scheduler]
    deploy:
      replicas: 2

  archive:
    <<: *evenlight
    command: evenlight serve /data/catalog.yaml --scheduler tls://scheduler:8786
    environment:
      <<: *tls
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH}
    volumes:
      - ${CATALOG:-../catalogs/photo-archive.yaml}:/data/catalog.yaml:ro
      - *certificates
      - *photos
      - *finished
    depends_on:
      prefect:
        condition: service_healthy
      scheduler:
        condition: service_started

volumes:
  database:
