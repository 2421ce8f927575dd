#!/bin/bash
# Runs an ensemble on this machine, on as many ranks as its cores and the lattice allow. RANKS sets an upper limit.
#
#     launch/local.sh RUN.toml DIR [options of pardyn run]
set -euo pipefail

run=(pardyn run "${1:?give a run file}" --out "${2:?give a folder for the results}" "${@:3}")
"${run[@]}" --dry-run >/dev/null

for ((ranks = ${RANKS:-$(getconf _NPROCESSORS_ONLN)}; ranks > 1; ranks--)); do
  if mpirun -n "$ranks" "${run[@]}" --dry-run &>/dev/null; then
    exec mpirun -n "$ranks" "${run[@]}"
  fi
done
exec "${run[@]}"
