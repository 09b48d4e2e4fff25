#!/usr/bin/env bash
# An example job. From the top of the checkout, after `make setup`:
#
#   sbatch scripts/slurm.sbatch problem.toml results/problem [options]
#
# Submit the same line again to continue a run that reached the time limit.
#SBATCH --job-name=bcp-dolfinx
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
# Five minutes before the limit, ask the ranks to save their best iterate and stop.
#SBATCH --signal=TERM@300
set -euo pipefail

problem=${1:?give a problem file}
folder=${2:?give a result folder}

# With the cluster's own DOLFINx, load its modules and activate that environment instead.
# shellcheck source=/dev/null
source .venv/bin/activate

options=(--output "$folder" "${@:3}")
[[ ! -e $folder/problem.toml ]] || options+=(--resume)

# pmi2 suits MPICH, which `make setup` installs. Open MPI needs --mpi=pmix.
# Without --kill-on-bad-exit, the ranks that outlive a killed one would hold the allocation.
srun --mpi=pmi2 --kill-on-bad-exit=1 python -m bcp_dolfinx.run "$problem" "${options[@]}"
