# Build from the top of the checkout, and run with a folder mounted at /data:
#
#   docker build -f docker/Dockerfile -t bcp_dolfinx .
#   docker run --rm --init --shm-size=1g --user "$(id -u):$(id -g)" -v "$PWD:/data" bcp_dolfinx
FROM dolfinx/dolfinx:v0.11.0

# OSMesa lets VTK draw without a screen, and Gmsh links the other libraries. Ubuntu withdraws
# superseded versions, so they have no pins.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libosmesa6 make \
        libglu1-mesa libgl1 libopengl0 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 \
        libfontconfig1 libxinerama1 libgomp1 \
    && rm -rf /var/lib/apt/lists/*

# Set-up finds DOLFINx through the base image's /dolfinx-env and PYTHONPATH, and installs beside it.
# The first command stops the build if that fails, instead of letting set-up fall back on wheels.
WORKDIR /opt/bcp_dolfinx
COPY . .
RUN python3 -c "from bcp_dolfinx.runtime.imports import require_dolfinx; require_dolfinx()" \
    && PIP_NO_CACHE_DIR=1 make setup \
    && python3 -m compileall -q bcp_dolfinx \
    && chmod -R a+rX . \
    && install -d -m 1777 /data

# Any user id can write to /tmp, with or without an entry in /etc/passwd. Compiled code goes to the
# mounted folder, so that it outlives the container.
ENV HOME=/tmp XDG_CACHE_HOME=/data/.cache
USER 1000:1000
WORKDIR /data
CMD ["mpirun", "-n", "2", "bcp-dolfinx"]
