FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY requirements/runtime.txt requirements/runtime.txt
RUN python -m venv /opt/msrm \
    && /opt/msrm/bin/pip install --no-cache-dir --requirement requirements/runtime.txt
COPY pyproject.toml README.md ./
COPY app app
# Importing the template compiles every kernel, so a container on the same kind of processor starts in seconds.
ENV NUMBA_CACHE_DIR=/opt/msrm/compiled
RUN /opt/msrm/bin/pip install --no-cache-dir --no-deps . \
    && /opt/msrm/bin/python -P -c "import msrm.workers.template" \
    && chmod -R a+rX /opt/msrm

FROM python:3.11-slim-bookworm
COPY --from=build /opt/msrm /opt/msrm
RUN install -d -o 10001 -g 10001 /var/lib/msrm
ENV PATH=/opt/msrm/bin:$PATH HOME=/var/lib/msrm NUMBA_CACHE_DIR=/opt/msrm/compiled MSRM_HOST=0.0.0.0 MSRM_PORT=8000
USER 10001:10001
WORKDIR /var/lib/msrm
VOLUME /var/lib/msrm
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['MSRM_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["msrm"]
CMD ["serve"]
