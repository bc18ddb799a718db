"""The files for each scheduler, and what is asked of its commands."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from paths import ROOT

from bbhtool.analyses.batch import cluster
from bbhtool.analyses.batch.rows import Row
from bbhtool.errors import InputError

SITE = ROOT / "examples" / "site.toml"


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Replace the schedulers' commands by shell scripts. Those not given do not exist."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))

    def install(**scripts):
        for name, script in scripts.items():
            (folder / name).write_text(f"#!/bin/sh\nPATH={os.defpath}\n{script}\n")
            (folder / name).chmod(0o755)

    return install


@pytest.fixture
def batch(run, tmp_path, commands):
    manifest = tmp_path / "events.csv"
    manifest.write_text("name,time,files\n" + "".join(f"e{n},1e9,{n}.h5\n" for n in range(120)))
    return lambda *options, **kw: run("batch", manifest, "-o", tmp_path / "out", *options, **kw)


def test_a_dry_run_writes_slurm_scripts_with_the_sites_settings(batch):
    options = ["--config", SITE, "--jobs", 2, "--walltime", "1-00:30:00", "--directive=--qos=low"]
    ran = batch("--engine", "slurm", "--dry-run", *options)
    assert (ran.report["pending"], ran.report["job"]["id"]) == (120, None)
    assert "120 rows in 3 tasks" in ran.stdout
    script = Path(ran.report["job"]["folder"], "array.sbatch").read_text()
    assert set(re.findall(r"#SBATCH (.*)", script)) >= {
        "--array=0-2%2",
        "--mem-per-cpu=2048M",
        "--time=1470",
        "--partition=short",
        "--account=gravity",
        "--qos=low",
        "--open-mode=append",
    }


@pytest.mark.parametrize(
    ("config", "tasks"),
    [
        ("MaxArraySize = 1001", 100),
        ("MaxArraySize = 7", 7),
        ("MaxArraySize = 1001\nSchedulerParameters = bf_continue,max_array_tasks=30", 30),
    ],
)
def test_tasks_fit_the_array_limit_and_hold_every_row_once(commands, config, tasks):
    commands(scontrol=f"echo '{config}'")
    rows = [Row(f"{number:03d}", {}, []) for number in range(995)]
    shares = cluster.share_out(rows, "slurm", rows_per_task=10)
    assert len(shares) == tasks
    assert sorted(name for share in shares for name in share) == [row.name for row in rows]
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


def test_the_array_is_cancelled_if_the_summarys_job_is_refused(batch, commands, tmp_path):
    commands(
        sbatch='case "$*" in *gather*) echo QOSMaxSubmitJob >&2; exit 1;; *) echo "41;west";; esac',
        scancel=f'echo "$@" > {tmp_path}/cancelled',
    )
    assert "QOSMaxSubmitJob" in batch("--engine", "slurm", status=2).stderr
    assert (tmp_path / "cancelled").read_text() == "-M west 41\n"


def test_jobs_on_another_slurm_cluster_are_followed_there(batch, commands, tmp_path):
    """As sbatch and squeue answer when --clusters names two, and sbatch picks `west`."""
    asked = tmp_path / "asked"
    commands(
        sbatch=f'echo "$@" >> {asked}; echo "4$(wc -l < {asked});west"',
        squeue='case "$*" in *"-M west"*) echo "CLUSTER: west"; echo 41; echo 42;; esac',
    )
    options = "--engine", "slurm", "--directive=--clusters=east,west"
    assert batch(*options).report["job"]["id"] == "42;west"
    assert "still queued or running" in batch(*options).stdout
    gather = "-M west --dependency=afterany:41 gather.sbatch"
    assert asked.read_text() == f"--parsable array.sbatch\n--parsable {gather}\n"

    commands(squeue="")
    by_hand = next(line for line in batch(*options, "--dry-run").stdout.split("\n") if "&&" in line)
    path = f"{os.environ['PATH']}:{os.defpath}"
    subprocess.run(["/bin/sh", "-c", by_hand], env={"PATH": path}, check=True)
    assert asked.read_text().endswith("--dependency=afterany:43 -M west gather.sbatch\n")


def test_htcondors_bindings_read_the_files(batch, monkeypatch):
    monkeypatch.setenv("CONDOR_CONFIG", "ONLY_ENV")
    htcondor = pytest.importorskip("htcondor2", reason="HTCondor's wheel is for Linux only")
    classad = pytest.importorskip("classad2")
    options = ["--config", SITE, "--jobs", 2, "--accounting-user", "a.b", "--directive=priority=5"]
    folder = Path(batch("--engine", "htcondor", "--dry-run", *options).report["job"]["folder"])

    job = htcondor.Submit((folder / "job.sub").read_text())
    job["task"] = "2"
    assert job.expand("arguments") == '"job.sh 2"'
    assert "$(Cluster)" in job["output"]  # which is new for each try
    expected = {
        "request_memory": "2048MB",
        "request_disk": "500MB",
        "allowed_execute_duration": "3600",
        "accounting_group": "your.accounting.tag",
        "accounting_group_user": "a.b",
        "priority": "5",
    }
    assert {key: job[key] for key in expected} == expected

    def is_removed(**state):
        ad = classad.ClassAd({"EnteredCurrentStatus": 0, **state})
        return classad.ExprTree(job["periodic_remove"]).eval(ad)

    assert is_removed(JobStatus=5, HoldReasonCode=34) is True  # over its memory
    assert is_removed(JobStatus=5, HoldReasonCode=1) is False  # held by the user
    assert is_removed(JobStatus=2) is False

    # from_dag reads the DAG as condor_submit_dag does, and wants only to find DAGMan's program.
    monkeypatch.chdir(folder)
    dagman = htcondor.Submit.from_dag("batch.dag", {"dagman": "/bin/true"})
    assert "-Dag batch.dag" in dagman["arguments"]
    dag = (folder / "batch.dag").read_text()
    assert re.findall(r"^JOB (\S+) job.sub$", dag, re.M) == ["task-0", "task-1", "task-2"]
    assert re.findall(r"^RETRY (\S+) 2$", dag, re.M) == ["task-0", "task-1", "task-2"]
    assert re.findall(r' task="(\w+)"', dag) == ["0", "1", "2", "gather"]
    assert "MAXJOBS rows 2\nFINAL gather job.sub\n" in dag


def test_waiting_outlasts_a_scheduler_that_times_out(batch, commands, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster.time, "sleep", lambda seconds: None)
    asked = tmp_path / "asked"
    commands(
        condor_submit_dag="echo 'Submitting job(s).'; echo '1 job(s) submitted to cluster 57.'",
        condor_q=f"echo >> {asked}; case $(wc -l < {asked}) in 2) exit 1;; 1|3) echo $1;; esac",
    )
    report = batch("--engine", "htcondor", "--wait", status=1).report
    assert len(asked.read_text()) == 4
    assert (report["job"]["id"], report["failed"]) == ("57", 120)  # no task left a record


# The lines are as DAGMan and condor_submit print them.
TYPO = "WARNING: the line 'requst_gpus = 1' was unused by condor_submit. Is it a typo?"
FATAL = "Warning: default node log file /tmp/batch.dag.nodes.log is in /tmp"
DAGMAN_LOG = f"""12/24/26 16:09:22 DAGMAN_ABORT_ON_SCARY_SUBMIT setting: True
12/24/26 16:09:22 Warning: Collector information was not found in the configuration file.
12/24/26 16:09:22 {FATAL}
12/24/26 16:09:22 ERROR: Warning is fatal error because of DAGMAN_USE_STRICT setting
"""


@pytest.mark.parametrize("wait", [["--wait"], []])
def test_a_dag_that_dies_before_any_task_gives_its_reason(batch, commands, tmp_path, wait):
    (tmp_path / "said").write_text(DAGMAN_LOG)
    submit = f"cp {tmp_path}/said batch.dag.dagman.out; echo submitted to cluster 7."
    commands(condor_submit_dag=submit, condor_q="true")
    if not wait:  # then no job is left to tell, and the next call does
        assert batch("--engine", "htcondor").report["pending"] == 120
    report = batch("--engine", "htcondor", *wait, status=1).report
    assert (report["failed"], report["pending"]) == (120, 0)
    error = report["failures"][0]["error"]
    assert f"says: {FATAL}; ERROR: Warning is fatal" in error and "--walltime" not in error
    assert f"{tmp_path}/out/_batch/htcondor-1/batch.dag.dagman.out" in error
    assert batch("--engine", "htcondor").report["job"]["folder"].endswith("htcondor-2")


def test_a_directive_that_dagman_would_die_of_is_not_submitted(batch, commands):
    commands(condor_submit=f'echo "{TYPO}" >&2')
    assert TYPO in batch("--engine", "htcondor", "--directive=requst_gpus = 1", status=2).stderr


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("", "Slurm says: JobState=FAILED Reason=JobLaunchFailure. See `sacct -j 41_0`"),
        ("echo 'cannot open job.sh' > task-0.log;", "cannot open job.sh. See .*task-0.log"),
        ("mkdir -p started; touch started/0;", "stopped early.*--walltime"),
    ],
)
def test_slurm_is_blamed_only_for_a_task_that_never_started(batch, commands, script, words):
    commands(
        sbatch=f"{script} echo 41",
        squeue="true",
        scontrol="echo JobId=41 JobState=FAILED Reason=JobLaunchFailure Dependency='(null)'",
    )
    report = batch("--engine", "slurm", "--wait", status=1).report
    assert report["pending"] == 0 and re.search(words, report["failures"][0]["error"])


@pytest.mark.parametrize("dry_run", [[], ["--dry-run"]])
def test_events_are_downloaded_beforehand(run, commands, tmp_path, monkeypatch, dry_run):
    log, manifest = tmp_path / "log", tmp_path / "events.csv"

    def fetch_event(name, progress, strain, detectors):
        with log.open("a") as file:
            print(name, strain, *detectors, file=file)
        raise InputError("This is the row's own failure, and stops no other.")

    monkeypatch.setattr("bbhtool.io.gwosc.fetch_event", fetch_event)
    commands(condor_submit_dag=f"echo submit >> {log}; echo submitted to cluster 1.")
    manifest.write_text("name,event,detector,files\na,GW150914,H1\nb,GW151226\nc,GW170104,,c.h5\n")
    options = "--engine", "htcondor", *dry_run, "-o", tmp_path / "out"
    assert run("batch", manifest, *options).report["pending"]
    fetched = "GW150914 True H1\nGW151226 True\nGW170104 False\n"
    assert log.read_text() == fetched + "submit\n" * (not dry_run)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--engine", "slurm"], "Cannot run sbatch"),
        (["--engine", "htcondor"], "Cannot run condor_submit_dag"),
        (["--partition", "short"], "Add --engine slurm"),
        (["--engine", "slurm", "--partition", "a\nb"], "one word"),
        (["--engine", "htcondor", "--accounting-group", "$(x)"], "one word"),
        (["--engine", "slurm", "--directive", "a\nb"], "one line"),
        (["--engine", "slurm", "--memory", "4"], "such as 2000M or 2G"),
        (["--engine", "slurm", "--walltime", "1:30"], "such as 90m"),
    ],
)
def test_bad_site_settings_are_refused(batch, options, cause):
    assert cause in batch(*options, status=2).stderr
