#!/bin/bash
# One long run, which puts itself back in the queue until it is done.
#
#   sbatch examples/slurm/requeue.sh examples/chaos.toml runs/chaos
#
# Activate the environment first: the job inherits it.
#SBATCH --job-name=phoretic
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

mpirun -n "$SLURM_NTASKS" phoretic-fem run "$1" --out "$2" --resume &
job=$!

# Slurm warns this script before the time limit. Pass that on, and wait for the checkpoint.
trap 'kill -USR1 $job' USR1
# If the job is cancelled or pre-empted, do likewise, but leave any requeueing to Slurm.
# SIGTERM is not passed on as it is, since Open MPI would follow it with SIGKILL.
trap 'kill -USR1 $job; ended=yes' TERM
while kill -0 $job 2>/dev/null; do wait $job; done
wait $job
status=$?

if [ $status = 75 ] && [ -z "${ended:-}" ]; then
    scontrol requeue "$SLURM_JOB_ID"
else
    exit $status
fi
