# From the repository's root: docker build -f deploy/Dockerfile -t windledger .

# Any Debian 12 with Python 3.11 or later, and its venv module, serves as the base.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
RUN python3 -m venv /opt/windledger
ENV PATH=/opt/windledger/bin:$PATH
WORKDIR /source
COPY requirements/run.txt requirements/run.txt
RUN pip install --no-cache-dir -r requirements/run.txt
COPY pyproject.toml README.md LICENSE ./
COPY flows flows
COPY schemas schemas
COPY tasks tasks
COPY warehouse warehouse
COPY src src
RUN pip install --no-cache-dir --no-deps .

FROM ${BASE}
# LightGBM needs the OpenMP runtime.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home windledger \
    && install --directory --owner windledger /project
COPY --from=build /opt/windledger /opt/windledger
COPY deploy/prefect.yaml /opt/windledger/prefect.yaml
# Caches go to /tmp, so that the image also runs as whichever user owns the project folder.
ENV PATH=/opt/windledger/bin:$PATH \
    HOME=/tmp \
    PREFECT_HOME=/tmp/prefect \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui \
    NUMBA_CACHE_DIR=/tmp/numba \
    PYTHONUNBUFFERED=1 \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false
USER 1000:1000
WORKDIR /project
CMD ["windledger", "--help"]
