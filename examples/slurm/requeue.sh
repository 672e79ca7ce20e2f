#!/bin/bash
# One long run, which puts itself back in the queue until it is done.
#
#   sbatch examples/slurm/requeue.sh examples/chaos.toml runs/chaos
#   sbatch examples/slurm/requeue.sh examples/driver.py runs/driver
#
# With LAUNCHER=srun in the environment, srun starts the ranks in place of mpirun.
# A Python script gets the folder as its argument, and has to resume the work in it.
# Activate the environment first: the job inherits it.
#SBATCH --job-name=phoretic
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

if [[ $1 == *.py ]]; then
    program=(python "$1" "$2")
else
    program=(phoretic-fem run "$1" --out "$2" --resume)
fi
# Between hosts with no InfiniBand, conda-forge's MPICH stalls in UCX. Its other network layer works.
if [ "${SLURM_JOB_NUM_NODES:-1}" -gt 1 ] && [ -z "$(ls /sys/class/infiniband 2>/dev/null)" ] &&
    mpichversion 2>/dev/null | grep -q "ch4:ucx ofi"; then
    export MPIR_CVAR_CH4_NETMOD=ofi FI_PROVIDER=tcp
fi
if [ "${LAUNCHER:-mpirun}" = srun ]; then
    launcher=(srun --mpi="${SLURM_MPI_TYPE:-pmi2}")
else
    launcher=(mpirun -n "$SLURM_NTASKS")
fi
# MPICH's mpirun would die of SIGUSR2 and take the ranks with it, so it has to ignore that signal.
(trap '' USR2; exec "${launcher[@]}" "${program[@]}") &
job=$!

# Slurm warns this script before the time limit. Pass that on, and wait for the checkpoint.
# Other schedulers warn with SIGUSR2.
trap 'kill -USR1 $job; warned=yes' USR1 USR2
# On SIGTERM do likewise, but leave any requeueing to Slurm. A plain scancel sends it to every
# process of the job. Under Open MPI, which then kills the ranks, use scancel --batch --signal=TERM.
trap 'kill -USR1 $job; ended=yes' TERM
while kill -0 $job 2>/dev/null; do wait $job; done
wait $job
status=$?

# A script that is warned outside its jobs, as between two of them, dies of the signal.
# MPICH then reports the signal's number, and Open MPI adds 128 to it.
if [ -n "${warned:-}" ] && [ $((status % 128)) = "$(kill -l USR1)" ]; then
    status=75
fi

if [ $status = 75 ] && [ -z "${ended:-}" ]; then
    scontrol requeue "$SLURM_JOB_ID"
else
    exit $status
fi
