# From the top of the repository: docker build -f deploy/docker/Dockerfile -t modbus-bridge:local .
FROM python:3.11-slim-bookworm AS base

FROM base AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY bridge bridge
COPY mappings mappings
COPY deploy/systemd deploy/systemd
COPY deploy/udev deploy/udev
RUN python -m venv /opt/modbus-bridge \
    && /opt/modbus-bridge/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM base
COPY --from=build /opt/modbus-bridge /opt/modbus-bridge
ENV PATH=/opt/modbus-bridge/bin:$PATH PYTHONUNBUFFERED=1
# The user is a number, so that Kubernetes can check that it is not root.
USER 10001:10001
EXPOSE 5020 9502
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9502); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["modbus-bridge"]
CMD ["run", "/etc/modbus-bridge/plant.yaml"]
