#!/bin/bash
# Trains one run as a Slurm job. From the folder that holds .venv:
#
#     sbatch configs/slurm.sbatch runs/hardcore env=BipedalWalkerHardcore estimator=trrg
#
# The same command, given again, carries the run on from its last checkpoint. Options before the
# script's name replace those below: sbatch --nodes=4 --time=12:00:00 configs/slurm.sbatch ...
#
#SBATCH --job-name=esgrad
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00

set -eu
run=${1:?give the run folder, and then the keys of train}
shift

# A virtual environment that was active at the submission stays so.
[ -n "${VIRTUAL_ENV:-}" ] || source .venv/bin/activate
if [ -f "$run/config.yaml" ]; then place="resume=$run"; else place="out=$run"; fi

# At the time limit Slurm signals what srun has started, and esgrad writes a checkpoint.
# pmi2 suits MPICH, which make installs. For Open MPI, submit with SLURM_MPI_TYPE=pmix.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" python -m esgrad.train "$@" "$place"
