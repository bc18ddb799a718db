#!/bin/sh
#SBATCH --job-name=bbhtool-gather
#SBATCH --output=gather.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2000M
exec /bin/sh job.sh gather
