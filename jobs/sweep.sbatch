#!/bin/bash
# A parameter sweep as a job array: one value, one small MPI job and one result file per task.
# Edit the three lines below and --array. With your environment active:  sbatch jobs/sweep.sbatch [options]
#SBATCH --job-name=patchy-sweep
#SBATCH --array=0-3
#SBATCH --ntasks=2
#SBATCH --time=00:30:00
#SBATCH --signal=USR1@180
set -euo pipefail

problem=zermelo
parameter=current
values=(0.5 1.0 1.5 2.0)

# The plugin must suit the MPI library: pmi2 for MPICH, pmix for Open MPI.
export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmi2}"

value="${values[$SLURM_ARRAY_TASK_ID]}"
output="sweep/$parameter-$value.h5"
mkdir -p sweep
# A result has its name only when it is whole, so submitting again does just what is missing.
if [ -e "$output" ]; then
    echo "$output exists already"
else
    srun --kill-on-bad-exit python -m patchy_mpi solve "$problem" --set "$parameter=$value" \
        -o "$output" --resume "$@"
fi
