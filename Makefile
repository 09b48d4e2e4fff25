# Every target sets up the environment first if it has to. See docs/install.md.

RANKS ?= $(shell [ "$$(getconf _NPROCESSORS_ONLN)" -ge 8 ] && echo 4 || echo 2)
ARGS ?=
# Example 2, resolved. The bare command would use the paper's elements, scheme and method.
RESOLVED := example2 --set mesh.degree=2 --set time.scheme=crank-nicolson \
	--set solver.method=auto --set solver.tolerance=1e-6
IN_ENV := bash scripts/environment.sh

# Open MPI 4 and 5 otherwise refuse to start more ranks than there are cores.
export OMPI_MCA_rmaps_base_oversubscribe ?= 1
export PRTE_MCA_rmaps_default_mapping_policy ?= :oversubscribe

.PHONY: help setup run test lint benchmark
.NOTPARALLEL:

help:
	@echo 'make setup       install the project, DOLFINx and mpirun'
	@echo 'make run         solve Example 2, resolved   (RANKS=4 ARGS="example1 --level 6")'
	@echo 'make test        run the tests               (ARGS="-k launcher")'
	@echo 'make lint        check style and types'
	@echo 'make benchmark   time this solver and others'

setup:
	@$(IN_ENV) python -c 'import sys; print("Ready:", sys.prefix)'

run:
	$(IN_ENV) mpirun -n $(RANKS) python -m bcp_dolfinx.run $(or $(ARGS),$(RESOLVED))

test:
	$(IN_ENV) python -m pytest -n 2 $(ARGS)

lint:
	$(IN_ENV) python -m ruff check .
	$(IN_ENV) python -m ruff format --check .
	$(IN_ENV) python -m mypy

benchmark:
	$(IN_ENV) python -m pip install --quiet --disable-pip-version-check --no-deps \
		--requirement requirements/benchmark.txt
	$(IN_ENV) python -m benchmarks $(ARGS)
