# One image for simcred, the Prefect server, the Dask scheduler and the workers, so that their
# versions agree. From the repository's root:
#   docker build --file deploy/Dockerfile --tag simcred .
ARG PYTHON=3.13
FROM python:${PYTHON}-slim-trixie

# The base image has no bytecode, and the user below cannot write any. Without it, every
# process would compile the standard library anew.
RUN python -m compileall -q /usr/local/lib \
    && useradd --uid 10001 --create-home simcred

WORKDIR /usr/src/simcred
COPY LICENSE README.md constraints.txt pyproject.toml deploy/requirements.txt ./
COPY simcred simcred
RUN python -m venv /opt/simcred \
    && /opt/simcred/bin/pip install --no-cache-dir --compile \
        --constraint constraints.txt --requirement requirements.txt ".[all]"

# Prefect unpacks its UI at the start, by default into the installation, which is read-only.
ENV PATH=/opt/simcred/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false

# A number, so that Kubernetes can tell that it is not root.
USER 10001
WORKDIR /home/simcred
CMD ["simcred", "--help"]
