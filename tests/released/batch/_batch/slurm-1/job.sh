#!/bin/sh
exec @PYTHON@ -m bbhtool.cli.batch_job @ROOT@/batch/_batch/slurm-1 "$1"
