#!/usr/bin/env bash
# A run inside one allocation, in a script of your own:  sbatch allocation.sbatch job.toml out
# If it runs out of time, submit it again: it resumes.
#SBATCH --job-name=quakefit
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00

# One task becomes the scheduler, one the driver, and the rest workers. `quakefit` must be on the PATH.
srun quakefit run "$1" -o "$2" --allocation
