#!/usr/bin/env bash
#SBATCH --job-name=despread-shard
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=512M
#SBATCH --requeue
# One shard of a sweep: SHARDS FOLDER FLAG... `submit` starts it.
set -euo pipefail

shards=$1 file=$2/shard-$SLURM_ARRAY_TASK_ID.json
shift 2
despread simulate "$@" --shard "$SLURM_ARRAY_TASK_ID/$shards" --workers "$SLURM_CPUS_PER_TASK" --output "$file.part"
# An interrupted shard is saved too, and must not pass for a finished one.
mv "$file.part" "$file"
