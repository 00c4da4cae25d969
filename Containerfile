# docs/operating.md says how to build and run this.
FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE /src/
COPY selflens /src/selflens
COPY broker_plugin /src/broker_plugin
COPY schemas /src/schemas
RUN pip install --no-cache-dir "/src[metrics]" \
    && useradd --system --uid 10001 --home-dir /var/lib/selflens --create-home selflens \
    && install -d -o selflens /var/cache/selflens

USER 10001
# The kernels suit the processor that builds the image. On another kind, a container compiles its own as it starts.
ENV SELFLENS_STORE=/var/lib/selflens NUMBA_CACHE_DIR=/var/cache/selflens
RUN selflens compile
VOLUME /var/lib/selflens
ENTRYPOINT ["selflens"]
CMD ["stream", "--config", "/etc/selflens/stream.toml"]
