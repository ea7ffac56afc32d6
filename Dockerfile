# Written by `fisher-market compose`. One image serves every role, and holds no market.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

# gRPC's own resolver would take the goods' names under .localhost for loopback, and not ask Docker.
ENV GRPC_DNS_RESOLVER=native OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore
ENTRYPOINT ["fisher-market"]

# The dependencies come first, so that a change to the code does not install them again.
COPY ./pyproject.toml /source/
RUN python -c "import sys, tomllib; print(*tomllib.load(sys.stdin.buffer)['project']['dependencies'], sep='\n')" \
        < /source/pyproject.toml > /source/requirements.txt \
    && python -m pip install --requirement /source/requirements.txt

COPY . /source
RUN python -m pip install --no-deps /source && install --directory --owner 10001 --group 10001 /results

USER 10001:10001
