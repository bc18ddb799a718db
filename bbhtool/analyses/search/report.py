"""A search in words and tables."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.publish import PAGE
from bbhtool.analyses.search.candidates import MANIFEST, Entry, flag_words
from bbhtool.analyses.search.figures import draw_significance, draw_timeline
from bbhtool.pages.content import Link, Plot, Table
from bbhtool.triggers.significance import SlideBackground

MOST_PRINTED = 10
MOST_ON_PAGE = 50
UNITS = (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60))


def unfinished(ran: Outcome) -> Outcome:
    """Blocks are still to run. The last lines of a batch's summary say why."""
    verdict = (
        f"No candidates yet: {ran.results['pending']} of {ran.results['rows']} blocks are to run."
    )
    by_hand = ran.summary[-1].startswith("cd ")
    return Outcome("search", _nothing(ran), summary=[verdict, *ran.summary[-1 - by_hand :]])


def all_failed(ran: Outcome) -> Outcome:
    words = ["Nothing was searched: every block failed.", *_failures(ran)]
    return Outcome("search", _nothing(ran), summary=words, failed=True)


def finished(
    results: Mapping[str, Any], background: SlideBackground, ran: Outcome, has_folder: bool
) -> Outcome:
    found, singles, failures = (
        results["candidates"],
        results["single_detector"],
        ran.results["failures"],
    )
    figures = [
        Plot(
            "significance",
            "How often chance gives a statistic at least so high, from the time slides, and how "
            "often the data did. Confident candidates are left out of the background.",
            partial(draw_significance, found, background, results["livetime"]),
        ),
        Plot(
            "timeline",
            "The candidates in time. The time that was searched is shaded.",
            partial(draw_timeline, found, results["segments"]),
        ),
    ]
    cut = f" (the first {MOST_ON_PAGE}; {MANIFEST} has all)" * (len(found) > MOST_ON_PAGE)
    tables = [
        _table(f"Candidates{cut}", found[:MOST_ON_PAGE]),
        _table("Chirps in one detector", singles[:MOST_ON_PAGE]),
        Table.of("Blocks that failed", {"name": "From GPS", "error": "Cause"}, failures),
    ]
    return Outcome(
        "search",
        {**results, **_counts(ran)},
        summary=_words(results, ran, has_folder),
        figures=figures,
        tables=[table for table in tables if table.rows],
        failed=bool(failures),
    )


def in_coincidence(livetimes: Mapping[str, float]) -> list[str]:
    """The detectors that had good data at the same time as another."""
    return sorted({name for names in livetimes if " " in names for name in names.split()})


def _nothing(ran: Outcome) -> dict[str, Any]:
    return {"candidates": [], "livetime": 0.0, "background_time": 0.0, **_counts(ran)}


def _counts(ran: Outcome) -> dict[str, Any]:
    counts = {key: ran.results[key] for key in ("done", "skipped", "failed", "pending")}
    return {"blocks": counts, "failures": ran.results["failures"], "job": ran.results["job"]}


def _words(results: Mapping[str, Any], ran: Outcome, has_folder: bool) -> list[str]:
    found, singles, livetime = (
        results["candidates"],
        results["single_detector"],
        results["livetime"],
    )
    confident = [one for one in found if one["confident"]]
    count = f"{len(confident) or 'No'} confident candidate{'s' * (len(confident) > 1)}"
    livetimes = results["livetimes"]
    words = [f"{count} in {duration(livetime)} of {', '.join(in_coincidence(livetimes))}."]
    words += [
        f"GPS {one['time']:.3f}: a {one['kind']} of SNR {one['snr']:.1f}, with a false-alarm rate "
        f"of {_rate(one)}.{_verdict(one)}"
        for one in confident[:MOST_PRINTED]
    ]
    if others := [one for one in found if not one["confident"]]:
        best = others[0]
        words.append(
            f"The best {'of the others' if confident else 'candidate'} is at GPS "
            f"{best['time']:.3f}, with SNR {best['snr']:.1f}. Noise would give "
            f"{best['far'] * livetime:.2g} as good in this search.{_verdict(best)}"
        )
    words += [
        f"GPS {one['time']:.3f}: a chirp of SNR {one['snr']:.1f} stands out in "
        f"{next(iter(one['triggers']))} alone, so slides cannot vouch for it.{_verdict(one)}"
        for one in singles[:MOST_PRINTED]
    ]
    if len(livetimes) > 1:
        parts = (
            f"{duration(seconds)} of {names.replace(' ', '+')}{' alone' * (' ' not in names)}"
            for names, seconds in livetimes.items()
        )
        words.append(f"Searched: {', '.join(parts)}.")
    words.append(f"Time slides gave {duration(results['background_time'])} of background.")
    if (confident or singles) and not has_folder:
        words.append("With -o DIR, the loudest candidates also get the analysis of `network`.")
    if skipped := ran.results["skipped"]:
        words.append(f"An earlier run had finished {skipped} of the {ran.results['rows']} blocks.")
    return words + _failures(ran)


def _failures(ran: Outcome) -> list[str]:
    failures = ran.results["failures"]
    words = [
        f"Not searched, the block from GPS {one['name']}: {one['error']}"
        for one in failures[:MOST_PRINTED]
    ]
    again = f"The same command tries the failed blocks again ({len(failures)} in all)."
    return [*words, again] if failures else []


def duration(seconds: float) -> str:
    unit, size = next(((unit, size) for unit, size in UNITS if seconds >= 3 * size), ("s", 1))
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def _rate(entry: Entry) -> str:
    return f"{'under ' * entry['far_is_limit']}one in {duration(1 / entry['far'])}"


def _verdict(entry: Entry) -> str:
    flagged = f" FLAGGED: {flag_words(entry)}." if entry["flags"] else ""
    if not (analysed := entry["follow_up"]):
        return flagged
    command = "reconstruct" if entry.get("only_detector") else "network"
    return f"{flagged} `{command}` detects {'a' if analysed['detected'] else 'no'} wave there."


def _table(title: str, entries: Sequence[Entry]) -> Table:
    rows = [
        {
            "Name": Link(one["name"], f"{analysed['folder']}/{PAGE}") if analysed else one["name"],
            "GPS time": one["time"],
            "False alarms": _rate(one) if "far" in one else None,
            "Statistic": one.get("statistic"),
            "SNR": one["snr"],
            "By detector": [f"{name} {each['snr']:.1f}" for name, each in one["triggers"].items()],
            "Template": f"{one['template_mass']:.0f} M☉" if one["template_mass"] else "burst",
            "Flags": flag_words(one) or None,
            "Detected by network": analysed.get("detected"),
        }
        for one in entries
        for analysed in [one["follow_up"] or {}]
    ]
    shown = [key for key in (rows[0] if rows else ()) if any(row[key] is not None for row in rows)]
    return Table.of(title, {key: key for key in shown}, rows)
