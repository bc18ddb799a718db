"""`bbhtool batch`."""

import hashlib
import re
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click

from bbhtool.analyses.outcome import Outcome
from bbhtool.batch.cluster import SCHEDULERS, Plan
from bbhtool.batch.rows import SUMMARY_CSV, SUMMARY_JSON
from bbhtool.batch.run import claim, run_here, run_on_cluster
from bbhtool.batch.scheduler import Site
from bbhtool.cli import batch_rows, batch_site, values
from bbhtool.cli.command import Invocation, analysis
from bbhtool.io.results import check_folder, write_file

JOB_MODULE = "bbhtool.cli.batch_job"
SHARED = {key: param for key, param in batch_rows.PARAMS.items() if key not in batch_rows.PER_ROW}


def _shared_options(function: Any) -> Any:
    """Give the command the very options of `network` and `reconstruct`."""
    function.__click_params__ = list(reversed(SHARED.values()))
    return function


@analysis(
    "batch",
    output="required",
    examples=[
        "bbhtool batch events.csv --engine slurm --partition short --wait -o catalogue",
        "bbhtool batch events.csv --engine htcondor --accounting-group my.tag -o catalogue",
    ],
)
@click.argument("manifest", type=values.SOURCE)
@click.option(
    "--engine",
    type=click.Choice(["local", *SCHEDULERS]),
    default="local",
    show_default=True,
    help="Where the rows run.",
)
@click.option("--dry-run", is_flag=True, help="Check the rows and write job files; run nothing.")
@click.option("--wait", is_flag=True, help="Wait for the cluster's jobs to end.")
@batch_site.site_options
@_shared_options
def command(
    call: Invocation, manifest: str, engine: str, dry_run: bool, wait: bool, **given: Any
) -> Outcome:
    """Run `network`, or `reconstruct` for one detector, on each row of a CSV file.

    MANIFEST has the columns name,time,files or name,event. Files are separated by spaces and
    found from the manifest's folder. A column named after an option of those commands sets it
    for its row; the same option given here sets it for all other rows.

    Results go to DIR/<name>/, with summary.csv and index.html for them all. A second run skips
    the rows that are finished and unchanged. The exit status is 1 if a row failed.
    """
    from bbhtool.batch.manifest import encoding_warnings, read_manifest

    ctx = click.get_current_context()
    assert call.output is not None
    output, path = call.output.resolve(), Path(manifest)
    batch_site.refuse_stray_options(ctx, engine)
    check_folder(call.output, [SUMMARY_CSV, SUMMARY_JSON], [path])
    site = {field.name: given[field.name] for field in fields(Site)}
    shared = {key: given[str(param.name)] for key, param in SHARED.items()}
    config, config_text = batch_rows.detectors_config(call.detectors, output)
    frame = {"no_plots": not call.plots, "config": str(config) if call.detectors else None}
    entries = read_manifest(path)
    rows = batch_rows.make_rows(entries, path, shared, frame, call.progress)
    inputs = [{"path": manifest, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}]
    warnings = encoding_warnings(path, entries) + _unused_tables(call.config)

    lock = ctx.with_resource(claim(output))  # held until the summary is written
    if call.detectors:
        write_file(config, lambda staged: staged.write_text(config_text))
    if engine == "local":
        outcome = run_here(rows, output, batch_rows.analyse, site["jobs"], dry_run, call.progress)
    else:
        settings = {"manifest": manifest, "engine": engine, **site, **shared}
        settings |= {"detectors": call.detectors} if call.detectors else {}
        outcome = run_on_cluster(
            Plan(output, rows, [], Path.cwd(), settings, inputs, call.plots),
            engine,
            Site(**site),
            dry_run=dry_run,
            wait=wait,
            lock=lock,
            job_module=JOB_MODULE,
            progress=call.progress,
        )
    return replace(outcome, inputs=inputs, warnings=warnings)


def _unused_tables(config: Path | None) -> list[str]:
    from bbhtool.io.text import read_text

    text = read_text(config) if config else ""
    return [
        f"The [{table}] table of {config} does not apply to `batch`. Put options for the rows "
        "at the top of the file, or under [batch]."
        for table in re.findall(r"^\s*\[(network|reconstruct)\]", text, re.MULTILINE)
    ]
