#!/bin/bash
# One Péclet number for each task of an array. Each task requeues itself until it is done.
# The array ends in a table and a figure, beside the runs' folders.
#
#   sbatch examples/slurm/array.sh examples/swimmer.toml runs/array
#
# Activate the environment first: the job inherits it.
#SBATCH --job-name=phoretic-array
#SBATCH --array=0-3
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

peclets=(5 7 10 15)
peclet=${peclets[$SLURM_ARRAY_TASK_ID]}

phoretic-fem run "$1" --pe "$peclet" --out "$2/peclet=$peclet" --resume &
job=$!

# Slurm warns this script before the time limit. Pass that on, and wait for the checkpoint.
# Other schedulers warn with SIGUSR2.
trap 'kill -USR1 $job' USR1 USR2
# On SIGTERM, as from scancel, do likewise, but leave any requeueing to Slurm.
trap 'kill -USR1 $job; ended=yes' TERM
while kill -0 $job 2>/dev/null; do wait $job; done
wait $job
status=$?

if [ $status = 75 ] && [ -z "${ended:-}" ]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
else
    # Each task that ends renews sweep.csv and overview.png, so the last one completes them.
    phoretic-fem collect "$2" --out "$2"
    exit $status
fi
