ARG PYTHON_IMAGE=python:3.11.11-slim-bookworm

FROM ${PYTHON_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
RUN python -m venv /opt/blindlink
# The dependencies come first, so that a change to our code does not fetch them again.
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > /tmp/wanted \
 && /opt/blindlink/bin/pip install --quiet --no-compile --constraint constraints.txt --requirement /tmp/wanted
COPY . .
RUN /opt/blindlink/bin/pip install --quiet --no-deps . \
 && /opt/blindlink/bin/pip uninstall --quiet --yes pip setuptools \
 && find /opt/blindlink -depth -type d -name tests -not -path '*/numpy/*' -exec rm -r {} + \
 && cd / && /opt/blindlink/bin/python -c \
    "import blindlink.up, channel_emulator.service, receiver.service, receiver.live.worker, transmitter.service; \
     from ofdm_link.processes.compiling import compile_kernels; compile_kernels()"

FROM ${PYTHON_IMAGE}
COPY --from=build /opt/blindlink /opt/blindlink
RUN install -d -o 10001 -g 10001 /var/lib/blindlink
ENV PATH=/opt/blindlink/bin:$PATH XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/matplotlib PYTHONUNBUFFERED=1
USER 10001:10001
ENTRYPOINT ["blindlink"]
CMD ["--help"]
