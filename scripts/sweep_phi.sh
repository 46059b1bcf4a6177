#!/usr/bin/env bash
# One input at several values of phi, then the fits and their map.
# Safe to run again: finished runs are left alone, and stopped ones resume.
#
# usage: sweep_phi.sh IN.toml FOLDER TEMPS PHI...
set -euo pipefail
[ $# -ge 4 ] || { sed -n 's/^# usage/usage/p' "$0" >&2; exit 2; }
input=$1 folder=$2 temperatures=$3
shift 3

mkdir -p "$folder"
files=()
for phi in "$@"; do
    files+=("$folder/phi$phi.h5")
    ftkw run "$input" --set "model.phi=$phi" -o "$folder/phi$phi.h5"
done

# A failed fit gives status 1 and a row of nan; the others are still worth drawing.
status=0
ftkw fit "${files[@]}" -T "$temperatures" -o "$folder/fits.csv" || status=$?
[ "$status" -le 1 ] && ftkw plot sweep "$folder/fits.csv" -o "$folder/sweep.png"
exit "$status"
