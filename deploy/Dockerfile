# One image for the driver, Dask's scheduler and its workers. From the top of a checkout:
#   docker build --file deploy/Dockerfile --tag granular-reserving:0.2.0 .
FROM python:3.11-slim AS build

ARG EXTRAS=postgresql
WORKDIR /source
COPY requirements requirements
COPY pyproject.toml README.md ./
COPY conf conf
COPY data_contracts data_contracts
COPY flows flows
COPY granular granular
COPY granular_reserving granular_reserving
COPY pipelines pipelines

# The lock also lists the tools for development, so it only constrains the versions.
RUN python -m venv /opt/uv \
    && /opt/uv/bin/pip install --no-cache-dir --require-hashes -r requirements/uv.txt \
    && python -m venv /opt/granular \
    && /opt/uv/bin/uv pip install --python /opt/granular/bin/python --compile-bytecode \
        --link-mode copy --constraints requirements/lock.txt ".[${EXTRAS}]"

FROM python:3.11-slim

COPY --from=build /opt/granular /opt/granular
RUN useradd --uid 10001 --create-home granular
USER 10001
WORKDIR /home/granular
ENV PATH=/opt/granular/bin:$PATH \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false

CMD ["granular", "--help"]
