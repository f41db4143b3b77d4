#!/bin/bash
# A solve that outlasts the time limit: it saves a checkpoint, goes back into the queue and continues.
# With your environment active:  sbatch jobs/requeue.sbatch PROBLEM [options]
#SBATCH --job-name=patchy-requeue
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=2
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# Leave time to write the checkpoint, or the result. No "B:": the signal is for the ranks, not this script.
#SBATCH --signal=USR1@300
set -euo pipefail
[ $# -gt 0 ] || set -- zermelo --grid 4000

most_restarts=20

# The plugin must suit the MPI library: pmi2 for MPICH, pmix for Open MPI.
export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmi2}"

status=0
srun --kill-on-bad-exit python -m patchy_mpi solve "$@" --resume || status=$?
if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$most_restarts" ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
