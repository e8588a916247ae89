# One image for every role, so that client, scheduler and workers have the same versions.
# From the repository's root: docker build --file deploy/Dockerfile --tag evenlight:1 .
FROM python:3.12-slim

COPY . /src
RUN python -m pip install --no-cache-dir "/src[s3]" \
    && rm -r /src \
    && useradd --create-home --uid 1000 evenlight

USER 1000
WORKDIR /home/evenlight
ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    OPENBLAS_NUM_THREADS=1 \
    DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False \
    DASK_DISTRIBUTED__WORKER__MEMORY__TERMINATE=False
CMD ["evenlight", "--help"]
