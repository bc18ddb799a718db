#!/bin/sh
#SBATCH --job-name=bbhtool
#SBATCH --array=0-0%1
#SBATCH --output=task-%a.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2000M
exec /bin/sh job.sh "$SLURM_ARRAY_TASK_ID"
