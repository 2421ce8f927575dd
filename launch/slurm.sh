#!/bin/bash
# Runs an ensemble to its end, in as many jobs as that takes. Options to sbatch override the lines below.
#
#     sbatch --nodes=8 --ntasks-per-node=32 --cpus-per-task=4 launch/slurm.sh RUN.toml DIR [options of pardyn run]
#
# Submit it from a shell that has the site's MPI module loaded and pardyn's environment active.
#
#SBATCH --job-name=pardyn
#SBATCH --time=12:00:00
#SBATCH --hint=nomultithread
#SBATCH --requeue
#SBATCH --open-mode=append
# The ranks stop at a checkpoint on this signal. Leave time for one trajectory with its measurements.
#SBATCH --signal=USR1@600
set -euo pipefail

run=(pardyn run "${1:?give a run file}" --out "${2:?give a folder for the results}" "${@:3}")
export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}

left() {  # the trajectories still to do
  local plan
  plan=$("${run[@]}" --dry-run --json) || return
  python -c 'import json, sys; plan = json.loads(sys.argv[1]); print(plan["trajectories"] - plan["done"])' "$plan"
}

before=$(left)
# SLURM_MPI_TYPE chooses how srun starts MPI: `srun --mpi=list` shows the choices.
srun --cpu-bind=cores --cpus-per-task="$OMP_NUM_THREADS" "${run[@]}"
after=$(left)

if ((after > 0)); then
  ((after < before)) || { echo "No trajectory fitted into this job. Raise --time." >&2; exit 1; }
  scontrol requeue "$SLURM_JOB_ID"
fi
