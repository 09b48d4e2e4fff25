name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheels:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
          cache: pip
          cache-dependency-path: requirements/pinned.txt
      - name: Let Chromium create the user namespace of its sandbox
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: bash .ci/run

  docker:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
      - run: docker build -f docker/Dockerfile -t bcp_dolfinx .
      - name: Run the tests in the image
        run: >-
          docker run --rm --init --shm-size=1g --workdir /opt/bcp_dolfinx bcp_dolfinx
          make test ARGS="-p no:cacheprovider"
      - name: Solve into a mounted folder as an ordinary user
        run: |
          docker run --rm --init --shm-size=1g --user "$(id -u):$(id -g)" -v "$PWD:/data" \
            bcp_dolfinx mpirun -n 2 bcp-dolfinx example1 --level 4 --output results/docker
          test -O results/docker/summary.json

  conda:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    defaults:
      run:
        shell: bash -el {0} # a login shell activates the environment
    steps:
      - uses: actions/checkout@v6
      - run: sudo apt-get update && sudo apt-get install --yes libosmesa6
      - name: Let Chromium create the user namespace of its sandbox
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - uses: conda-incubator/setup-miniconda@v4
        with:
          miniforge-version: latest
          environment-file: environment.yml
          activate-environment: bcp_dolfinx
      - run: make test
      - name: Check that set-up used conda's DOLFINx
        run: test ! -e .venv
