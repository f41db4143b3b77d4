#!/bin/bash
# One solve across several machines, with a rank and a patch per core.
# With your environment active:  sbatch jobs/solve.sbatch PROBLEM [options]
#SBATCH --job-name=patchy-solve
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@180
set -euo pipefail
[ $# -gt 0 ] || set -- zermelo --grid 4000

# The plugin must suit the MPI library: pmi2 for MPICH, pmix for Open MPI. `srun --mpi=list` shows them.
export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmi2}"

# Near the time limit the signal leaves a checkpoint. Submit again with --resume to continue.
srun --kill-on-bad-exit python -m patchy_mpi solve "$@"
