#!/usr/bin/env bash
# Submit a job array of N parts, and a job that merges them once all have finished.
# If parts run out of time, submit again: finished ones end at once, and the others resume.
#
# usage: slurm_array.sh IN.toml N [SBATCH OPTIONS...]
#    eg: slurm_array.sh job.toml 16 --cpus-per-task=8 --mem=32G --time=4:00:00
set -euo pipefail
[ $# -ge 2 ] || { sed -n 's/^# usage/usage/p' "$0" >&2; exit 2; }
export FTKW_INPUT=$1 FTKW_PARTS=$2 FTKW_NAME
FTKW_NAME=$(basename "${1%.*}")
shift 2

ftkw check "$FTKW_INPUT" >/dev/null

# With exec, ftkw is the batch shell, which gets the signal two minutes before the limit.
array=$(sbatch --parsable --array="1-$FTKW_PARTS" --signal=B:USR1@120 --export=ALL "$@" \
    --wrap='exec ftkw run "$FTKW_INPUT" --part "$SLURM_ARRAY_TASK_ID/$FTKW_PARTS"')
sbatch --dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes --export=ALL "$@" \
    --wrap='exec ftkw merge "$FTKW_NAME".part-*-of-"$FTKW_PARTS".h5 -o "$FTKW_NAME.h5"'
