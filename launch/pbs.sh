#!/bin/bash
# Runs an ensemble to its end, in as many jobs as that takes. Copy it and edit the resources: each job submits this text.
#
#     qsub -v RUN=run.toml,OUT=ensemble pbs.sh
#
#PBS -N pardyn
#PBS -l select=2:ncpus=128:mpiprocs=32:ompthreads=4
#PBS -l walltime=12:00:00
#PBS -j oe
set -euo pipefail
cd "$PBS_O_WORKDIR"

# Load the site's MPI module and activate pardyn's environment here.

run=(pardyn run "${RUN:?give a run file}" --out "${OUT:?give a folder for the results}")
export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1}
# For Open MPI. MPICH binds with `-bind-to core:N`, and Cray's launcher with `--depth N --cpu-bind depth`.
launcher=(mpiexec -n "$(wc -l <"$PBS_NODEFILE")" --map-by "slot:PE=$OMP_NUM_THREADS" -x OMP_NUM_THREADS)

left() {  # the trajectories still to do
  local plan
  plan=$("${run[@]}" --dry-run --json) || return
  python -c 'import json, sys; plan = json.loads(sys.argv[1]); print(plan["trajectories"] - plan["done"])' "$plan"
}

# PBS gives no warning ahead of its limit, so pardyn watches the clock. A minute is kept for starting and resubmitting.
seconds=$(qstat -f "$PBS_JOBID" | awk -F '[ :]+' '/Resource_List.walltime/ { print $(NF-2) * 3600 + $(NF-1) * 60 + $NF }')

before=$(left)
"${launcher[@]}" "${run[@]}" --walltime "$((seconds - 60))s"
after=$(left)

if ((after > 0)); then
  ((after < before)) || { echo "No trajectory fitted into this job. Raise the walltime." >&2; exit 1; }
  qsub -v "RUN=$RUN,OUT=$OUT" "$0"
fi
