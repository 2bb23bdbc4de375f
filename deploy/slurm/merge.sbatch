#!/usr/bin/env bash
#SBATCH --job-name=despread-merge
#SBATCH --mem=256M
# Adds up the shards in FOLDER. `submit` starts it.
set -euo pipefail

cd "$1"
despread merge shard-*.json --output results.json --plot ber.svg
