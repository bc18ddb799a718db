"""One call of `search`: plan the blocks, run them on an engine, and join their results."""

import hashlib
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from bbhtool.analyses.batch.cluster import Plan
from bbhtool.analyses.batch.engines import claim, run_here, run_on_cluster
from bbhtool.analyses.batch.rows import Row
from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.publish import PAGE
from bbhtool.analyses.search import candidates, report
from bbhtool.analyses.search.blocks import read_block, search_block
from bbhtool.analyses.search.flags import Flags
from bbhtool.analyses.search.plan import network_of, plan_blocks
from bbhtool.analyses.search.settings import SearchSettings
from bbhtool.errors import InputError
from bbhtool.io.results import REPORT, check_folder
from bbhtool.pages.document import jsonable
from bbhtool.spans import joined
from bbhtool.triggers.block import BlockResult
from bbhtool.triggers.significance import rank_candidates

JOB_MODULE = "bbhtool.cli.search_job"  # job scripts that are already written name it too
WORK_FOLDER = "_search"  # the blocks' results, their records and the job files
LEAST_LIVETIME = 4.0  # seconds
SAME_PLACE = 1e-4  # light seconds
MOST_WARNINGS = 20


def analyse(settings: SearchSettings) -> Outcome:
    with ExitStack() as held, ExitStack() as scratch:
        if settings.output is None:
            work = Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="bbhtool-")))
        else:
            output = Path(settings.output)
            check_folder(output, [REPORT, PAGE, candidates.MANIFEST], list(settings.sources()))
            work = output.resolve() / WORK_FOLDER
        rows = plan_blocks(settings, work)
        lock = held.enter_context(claim(work))
        if settings.engine == "local":
            jobs = (
                0 if settings.jobs == 1 or len(rows) == 1 else settings.jobs
            )  # 0: in this process
            ran = run_here(rows, work, search_block, jobs, settings.dry_run, settings.progress)
        else:
            recorded = jsonable(settings.recorded())
            del recorded["dry_run"], recorded["wait"]
            plan = Plan(work, rows, [], Path.cwd(), recorded, [], settings.plots)
            ran = run_on_cluster(plan, settings, lock, JOB_MODULE)
            if lock.closed:  # it was left to the job that gathers the results
                held.enter_context(claim(work, wait=True))
        outcome = conclude(rows, work, ran, settings)
        return replace(outcome, held=held.pop_all())


def conclude(rows: Sequence[Row], work: Path, ran: Outcome, settings: SearchSettings) -> Outcome:
    """The outcome of a search, from that of the batch of its blocks."""
    if ran.results["pending"]:
        return report.unfinished(ran)
    failures = ran.results["failures"]
    # An error in the cluster's last job would leave the report that calls the blocks pending.
    if len(failures) == len(rows) and ran.results["job"]:
        return report.all_failed(ran)
    if len(failures) == len(rows):
        raise InputError(failures[0]["error"])
    failed = {failure["name"] for failure in failures}
    done, tally = [row for row in rows if row.name not in failed], _Tally()
    tally.flags.unread += [tuple(row.options["block"]) for row in rows if row.name in failed]
    ranking = rank_candidates(tally.blocks(done, work, [each["error"] for each in failures]))
    names = rows[0].options["names"]
    found, singles = candidates.describe(
        ranking, names, (settings.start, settings.end), tally.flags
    )
    segments = joined(tally.stretches)
    for one in singles:
        one["only_detector"] = not any(start <= one["time"] < end for start, end in segments)
    found, singles, warnings = candidates.follow_up(
        found, singles, ranking.livetime, done, settings
    )
    livetimes = tally.livetimes()
    results = {
        "candidates": found,
        "single_detector": singles,
        "livetime": ranking.livetime,
        "background_time": ranking.background.duration,
        "livetimes": livetimes,
        "segments": segments,
        "detectors": {name: {"transients": tally.transients[name]} for name in names},
    }
    unused = _not_in_coincidence(names, livetimes)
    warnings = [*_shared_sites(rows[0].options), *unused, *warnings, *tally.listed_warnings(work)]
    outcome = report.finished(results, ranking.background, ran, has_folder=bool(settings.output))
    manifest = candidates.manifest_writer([*found, *singles], done)
    return replace(
        outcome,
        inputs=tally.inputs(work),
        warnings=warnings,
        files={candidates.MANIFEST: manifest},
    )


@dataclass
class _Tally:
    """What the blocks say besides their coincidences, gathered as they stream past."""

    stretches: list[list[float]] = field(default_factory=list)
    transients: Counter[str] = field(default_factory=Counter)
    warnings: dict[str, None] = field(default_factory=dict)
    digests: dict[tuple[str, str, str], Any] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    flags: Flags = field(default_factory=Flags)

    def blocks(self, rows: Sequence[Row], work: Path, errors: list[str]) -> Iterator[BlockResult]:
        """Raises at the end if they hold too little time. `errors` are those of other rows."""
        slid = 0.0
        for row in rows:
            block, inputs = read_block(row, work, self.flags)
            self.stretches += block.stretches.tolist()
            self.transients.update(block.transients)
            for detectors, seconds in block.livetimes.items():
                self.seconds[detectors] += seconds
            self.warnings |= dict.fromkeys(block.warnings)
            for entry in inputs:
                key = entry["path"], entry["detector"], entry["channel"]
                self.digests.setdefault(key, hashlib.sha256()).update(entry["sha256"].encode())
            slid += block.livetime * (block.slides > 0)
            yield block
        if slid < LEAST_LIVETIME:
            said = [*errors, *self.flags.warnings(), *self.warnings]
            causes = "".join(f" {cause}" for cause in said[:3])
            raise InputError(
                f"Too little data: two detectors have {slid:.3g} s of good strain in common, and "
                f"a search needs {LEAST_LIVETIME:g} s.{causes} Give a longer stretch."
            )

    def livetimes(self) -> dict[str, float]:
        """Seconds by the detectors that had good data, with the largest networks first."""
        ordered = sorted(self.seconds.items(), key=lambda item: (-len(item[0].split()), item[0]))
        return {detectors: seconds for detectors, seconds in ordered if seconds > 0}

    def inputs(self, work: Path) -> list[dict[str, Any]]:
        """Each file, with a checksum of the checksums of what the blocks read from it."""
        return [
            {
                "path": f"<{detector} series>" if Path(path).is_relative_to(work) else path,
                "sha256": digest.hexdigest(),
                "detector": detector,
                "channel": channel,
            }
            for (path, detector, channel), digest in self.digests.items()
        ]

    def listed_warnings(self, work: Path) -> list[str]:
        # A candidate may be an injection, so those warnings come first.
        warnings = [*self.flags.warnings(), *self.warnings]
        warnings.sort(key=lambda warning: "injection" not in warning)
        if (more := len(warnings) - MOST_WARNINGS) <= 0:
            return warnings
        where = f" Each block's are in {work}/*/{REPORT}." * (work.name == WORK_FOLDER)
        return [*warnings[:MOST_WARNINGS], f"There are {more} more warnings on the data.{where}"]


def _not_in_coincidence(names: Sequence[str], livetimes: Mapping[str, float]) -> list[str]:
    return [
        f"{name} has no good data while another detector has, so it is in no candidate."
        for name in names
        if name not in report.in_coincidence(livetimes)
    ]


def _shared_sites(options: Mapping[str, Any]) -> list[str]:
    names, apart = options["names"], network_of(options).light_times
    return [
        f"{names[first]} and {names[second]} share a site, and may share glitches. Time slides "
        "cannot measure those, so the false-alarm rates may be too low."
        for first, second in combinations(range(len(names)), 2)
        if apart[first, second] < SAME_PLACE
    ]
