"""One call of `batch`: from the manifest to rows, and on to an engine."""

import hashlib
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from bbhtool.analyses.batch import events
from bbhtool.analyses.batch.cluster import Plan
from bbhtool.analyses.batch.engines import claim, run_here, run_on_cluster
from bbhtool.analyses.batch.manifest import encoding_warnings, read_manifest
from bbhtool.analyses.batch.rows import SUMMARY_CSV, SUMMARY_JSON
from bbhtool.analyses.batch.settings import BatchSettings
from bbhtool.analyses.event.settings import NetworkOptions
from bbhtool.analyses.match.settings import ModelOptions
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.publish import PAGE
from bbhtool.io.results import REPORT, check_folder, write_file
from bbhtool.pages.document import jsonable

JOB_MODULE = "bbhtool.cli.batch_job"  # job scripts that are already written name it too


def analyse(settings: BatchSettings) -> Outcome:
    assert settings.manifest is not None and settings.output is not None
    path, output, progress = Path(settings.manifest), Path(settings.output), settings.progress
    check_folder(output, [REPORT, PAGE, SUMMARY_CSV, SUMMARY_JSON], [path])
    output = output.resolve()
    shared = {key: getattr(settings, key) for key in settings.changed(NetworkOptions, ModelOptions)}
    config, config_text = events.detectors_config(jsonable(settings.detectors), output)
    frame = {"no_plots": not settings.plots, "config": str(config) if config_text else None}
    entries = read_manifest(path)
    rows = events.make_rows(entries, path, shared, frame, progress)
    inputs = [{"path": settings.manifest, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}]

    with ExitStack() as held:
        lock = held.enter_context(claim(output))
        if config_text:
            write_file(config, lambda staged: staged.write_text(config_text))
        if settings.engine == "local":
            outcome = run_here(
                rows, output, events.analyse, settings.jobs, settings.dry_run, progress
            )
        else:
            # The summary's report repeats the batch, however it was started.
            recorded = jsonable(settings.recorded())
            del recorded["dry_run"], recorded["wait"]
            plan = Plan(output, rows, [], Path.cwd(), recorded, inputs, settings.plots)
            outcome = run_on_cluster(plan, settings, lock, JOB_MODULE)
        warnings = encoding_warnings(path, entries)
        return replace(outcome, inputs=inputs, warnings=warnings, held=held.pop_all())
