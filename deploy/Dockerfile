# One image for every role, so that client, scheduler and workers have the same versions.
# From the repository's root: docker build --file deploy/Dockerfile --tag evenlight:1 .

# On ARM, pyamg has no wheel and is compiled. The compiler stays behind in this stage.
FROM python:3.12-slim AS build
RUN apt-get update \
    && apt-get install --yes --no-install-recommends build-essential \
    && rm -r /var/lib/apt/lists/*
COPY . /src
RUN python -m venv /opt/evenlight \
    && /opt/evenlight/bin/python -m pip install --no-cache-dir "/src[s3]"

FROM python:3.12-slim
COPY --from=build /opt/evenlight /opt/evenlight
RUN useradd --create-home --uid 1000 evenlight

USER 1000
WORKDIR /home/evenlight
ENV PATH=/opt/evenlight/bin:$PATH \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    OPENBLAS_NUM_THREADS=1 \
    DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__TERMINATE=False
CMD ["evenlight", "--help"]
