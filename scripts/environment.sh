#!/usr/bin/env bash
# Usage: scripts/environment.sh COMMAND [ARGUMENT...]
#
# Runs a command at the top of the checkout, in an environment that holds this project and DOLFINx:
# the active one if it has DOLFINx, otherwise .venv. Whatever is missing is installed first.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv=$(pwd -P)/.venv
check_dolfinx='from bcp_dolfinx.runtime.imports import require_dolfinx; require_dolfinx()'

say() { printf '%s\n' "$@" >&2; }
fail() { say "$@"; exit 1; }

# Runs the interpreter, because a pyenv shim can exist and still fail.
is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1; }

has_headers() {
    "$1" -c 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' 2>/dev/null
}

# Prints the folder of the active conda or virtual environment, if its DOLFINx is fit for use.
active_environment() {
    local prefix
    prefix=$(python3 -c '
import importlib.util, os, sys
isolated = sys.prefix != sys.base_prefix or os.path.isdir(sys.prefix + "/conda-meta")
if isolated and importlib.util.find_spec("dolfinx"):
    print(sys.prefix)' 2>/dev/null) || return 1
    [[ -n $prefix && ! $prefix -ef $venv ]] || return 1
    if ! is_recent python3 || ! python3 -c "$check_dolfinx" 2>/dev/null; then
        say "Using .venv: $prefix lacks Python 3.12 or a working DOLFINx 0.11 with real PETSc."
        return 1
    fi
    echo "$prefix"
}

# Prints an interpreter that can build .venv. The pins were made with 3.12, so that comes first.
find_python() {
    local candidate candidates=() version
    for version in 3.12 3.13 3.14; do
        candidates+=(
            "python$version" "/usr/bin/python$version"
            "${PYENV_ROOT:-${HOME:-}/.pyenv}/versions/$version"*/bin/python3
            "${HOME:-}/.local/share/uv/python/cpython-$version"*/bin/python3
        )
    done
    candidates+=(python3 python)
    [[ -z ${PYTHON:-} ]] || candidates=("$PYTHON")
    for candidate in "${candidates[@]}"; do
        is_recent "$candidate" || continue
        if has_headers "$candidate" && "$candidate" -c 'import ensurepip' 2>/dev/null; then
            echo "$candidate"
            return
        fi
        say "Passing over $candidate: it lacks the venv module or Python's headers."
    done
    fail "Found no Python 3.12 or later with its venv module and headers${PYTHON:+ at $PYTHON}." \
        "Install one in any of these ways, then run make again:" \
        "  apt install python3-venv python3-dev    (Ubuntu 24.04, Debian 13 or later)" \
        "  dnf install python3.12-devel" \
        "  pyenv install 3.12" \
        "  uv python install 3.12" \
        "To name an interpreter: make setup PYTHON=/path/to/python"
}

require_compiler() {
    local compiler
    compiler=${CC:-$("$1" -c 'import sysconfig; print(sysconfig.get_config_var("CC"))')}
    command -v "${compiler%% *}" >/dev/null ||
        fail "DOLFINx compiles its forms as it runs, but the C compiler '$compiler' was not found." \
            "Install one (apt install gcc, dnf install gcc or conda install c-compiler)," \
            "or name yours in the environment variable CC."
}

require_wheel_platform() {
    local libc
    libc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || libc=unknown
    [[ $(uname -m) == x86_64 && $libc =~ ^glibc\ 2\.([0-9]+) && ${BASH_REMATCH[1]} -ge 34 ]] ||
        fail "The DOLFINx wheel needs Linux on x86-64 with glibc 2.34 or later." \
            "On this machine, use conda or Docker: see docs/install.md."
}

create_venv() {
    local python
    if [[ -L $venv/bin/python ]] && ! is_recent "$venv/bin/python"; then
        fail "The Python of $venv is gone or older than 3.12. Delete that folder and try again."
    fi
    [[ ! -x $venv/bin/pip ]] || return 0
    python=$(find_python)
    require_compiler "$python"
    require_wheel_platform
    say "Creating .venv with $("$python" --version)"
    "$python" -m venv "$venv"
}

# Usage: install_into PREFIX PIP_ARGUMENT...
# The stamp is written last, so an interrupted installation is taken up again.
install_into() {
    local python=$1/bin/python3 stamp=$1/.bcp_dolfinx-installed wanted
    wanted=$(pwd -P | cat - pyproject.toml requirements/pinned.txt | cksum)
    [[ ! -f $stamp || $(<"$stamp") != "$wanted" ]] || return 0
    if [[ ! -w $1 ]]; then
        say "Using $1 as it is, since it is read-only."
        return
    fi
    require_compiler "$python"
    say "Installing into $1. The first time, this takes a few minutes."
    "$python" -m pip install --quiet --disable-pip-version-check "${@:2}" >&2
    "$python" -c "$check_dolfinx"
    echo "$wanted" >"$stamp"
}

if prefix=$(active_environment); then
    # No pins here: they could replace packages that this DOLFINx was built against.
    install_into "$prefix" --editable '.[dev]'
else
    prefix=$venv
    unset PYTHONPATH # it could put another PETSc or DOLFINx ahead of the wheel's
    create_venv
    install_into "$prefix" --constraint requirements/pinned.txt --editable '.[wheels,dev]'
fi

# The environment's own mpirun must come before any other MPI's.
PATH=$prefix/bin:$PATH exec "$@"
