# From the project's root:
#   docker build -f deploy/Dockerfile -t quakefit .
#   docker run --rm --user "$(id -u)" -v "$PWD:/data" quakefit run job.toml -o out
FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /opt/quakefit/
COPY engine /opt/quakefit/engine
COPY cluster /opt/quakefit/cluster
RUN pip install --no-cache-dir --constraint /opt/quakefit/constraints.txt /opt/quakefit

# Kernels are compiled for the CPU that runs them, so they are kept beside the data and not in the image.
ENV QUAKEFIT_CACHE_DIR=/data/.quakefit-cache MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /data
ENTRYPOINT ["quakefit"]
