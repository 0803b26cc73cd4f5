#!/usr/bin/env bash
# The driver job. It submits the worker jobs, and requeues itself until the campaign is complete.
#
#   sbatch slurm/campaign.sbatch JOB.toml OUT.zarr [SITE.yaml] [OPTION...]
#   sbatch slurm/campaign.sbatch SOURCE.zarr REFINED.zarr [SITE.yaml] [OPTION...]
#
# The driver's own partition, account or time go before the script's name; the workers' go in
# SITE.yaml. Options are those of `crouzeix run` or `crouzeix refine`.
#
#SBATCH --job-name=crouzeix
#SBATCH --output=crouzeix-%j.out
#SBATCH --open-mode=append
#SBATCH --ntasks=1
#SBATCH --time=04:00:00
#SBATCH --requeue
set -u

if [ $# -lt 2 ]; then
    echo "usage: sbatch campaign.sbatch JOB.toml OUT.zarr [SITE.yaml] [OPTION...]" >&2
    exit 2
fi
input=$1 store=$2
shift 2
if [ $# -gt 0 ] && [[ $1 != -* ]]; then
    set -- --site "$@"
fi

# sbatch runs a copy of this script, so $0 does not lead to the checkout; SLURM knows the original.
script=$0
if [ -n "${SLURM_JOB_ID:-}" ]; then
    script=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %o)
fi
checkout=$(dirname -- "${script%%.sbatch*}")/..

if [ -n "${CROUZEIX_PYTHON:-}" ]; then
    candidates=("$CROUZEIX_PYTHON")
else
    candidates=("$checkout/.venv/bin/python" .venv/bin/python python3)
fi
python=
for candidate in "${candidates[@]}"; do
    if "$candidate" -P -c 'import crouzeix_hpc' 2>/dev/null; then
        python=$candidate
        break
    fi
done
if [ -z "$python" ]; then
    echo "No Python with crouzeix-hpc among: ${candidates[*]}" >&2
    echo "Run 'make setup' in the checkout, or set CROUZEIX_PYTHON to a Python that has it." >&2
    exit 2
fi

command=run
if [ -f "$input/zarr.json" ]; then
    command=refine
fi
trap '' USR1  # the driver inherits this until its own handler is in place
"$python" -P -m crouzeix_hpc "$command" --store "$store" --slurm --requeue "$@" -- "$input" &
driver=$!
trap 'kill -USR1 $driver 2>/dev/null' USR1
trap 'kill -TERM $driver 2>/dev/null' TERM
while kill -0 $driver 2>/dev/null; do
    wait $driver  # a trapped signal ends the wait early
done
wait $driver
status=$?

# A driver that was killed outright has left worker jobs and keys behind.
"$python" -P -m crouzeix_hpc.cluster.janitor -- "$store"
exit $status
