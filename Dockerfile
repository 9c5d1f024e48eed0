FROM python:3.11.13-slim-bookworm AS base
# Code for a generic CPU is valid on every machine of this architecture, so no container compiles it again.
ENV PATH=/opt/dispatcher/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/opt/dispatcher/engine \
    NUMBA_CPU_NAME=generic

FROM base AS build
COPY pyproject.toml README.md /source/
COPY dispatcher /source/dispatcher
COPY producers /source/producers
RUN python -m venv /opt/dispatcher \
    && /opt/dispatcher/bin/pip install --no-cache-dir "/source[avro,msk,parquet,protobuf]"
RUN python -c "from dispatcher.planning.planner import warm_up; warm_up()" \
    && chmod -R a+rX "$NUMBA_CACHE_DIR"

FROM base
RUN useradd --uid 10001 --create-home dispatcher
COPY --from=build /opt/dispatcher /opt/dispatcher
USER 10001
WORKDIR /home/dispatcher
EXPOSE 9464
CMD ["dispatcher", "run"]
