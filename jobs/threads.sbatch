#!/bin/bash
# Ranks times threads: fewer and larger patches, so less overlap, each shared by the threads of its rank.
# With your environment active:  sbatch jobs/threads.sbatch PROBLEM [options]
#SBATCH --job-name=patchy-threads
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@180
set -euo pipefail
[ $# -gt 0 ] || set -- zermelo --grid 4000

# The plugin must suit the MPI library: pmi2 for MPICH, pmix for Open MPI.
export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmi2}"

# Some SLURM releases do not hand --cpus-per-task on to srun, which would put all threads on one core.
srun --kill-on-bad-exit --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    python -m patchy_mpi solve "$@" --threads "$SLURM_CPUS_PER_TASK"
