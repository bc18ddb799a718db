"""One block as a row of work: read its strain, search it, and keep the result for the whole."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bbhtool.analyses.batch.rows import Row
from bbhtool.analyses.search.plan import network_of
from bbhtool.io.results import REPORT, write_file
from bbhtool.io.strain import read_strain
from bbhtool.pages.document import jsonable
from bbhtool.triggers.block import BlockResult, BlockSearch
from bbhtool.triggers.coincidence import Coincidences
from bbhtool.triggers.conditioning import span_to_read

TABLES = ("foreground", "background", "singles")


def search_block(row: Row, folder: Path) -> dict[str, Any]:
    """Returns what it saves as the row's report, which only `read_block` reads."""
    options, block = row.options, tuple(row.options["block"])
    found = read_strain(
        options["files"],
        span_to_read(block),
        channels=options["channel"],
        gps_start=options["gps_start"],
        drop=True,
    )
    shared = json.dumps({key: options[key] for key in ("names", "band", "least", "detectors")})
    result = _searcher(shared)(found.strains, block)
    report = {
        **{key: vars(getattr(result, key)) for key in TABLES},
        "counts": result.counts,
        "slides": result.slides,
        "stretches": result.stretches,
        "detectors": result.transients,
        "warnings": [*found.warnings, *result.warnings],
        "inputs": found.inputs,
    }
    text = json.dumps(jsonable(report))
    write_file(folder / REPORT, lambda path: path.write_text(text))
    return report


def read_block(row: Row, work: Path) -> tuple[BlockResult, list[dict[str, Any]]]:
    """A finished row's result, and its inputs."""
    saved = json.loads((work / row.name / REPORT).read_bytes())
    empty = Coincidences.none(len(row.options["names"]))

    def table(columns: Mapping[str, list[Any]]) -> Coincidences:
        read = Coincidences(
            **{key: np.array(columns[key], like.dtype) for key, like in vars(empty).items()}
        )
        return read if len(read) else empty

    result = BlockResult(
        **{key: table(saved[key]) for key in TABLES},
        counts=np.array(saved["counts"]),
        slides=saved["slides"],
        stretches=np.reshape(saved["stretches"], (-1, 2)),
        transients=saved["detectors"],
        warnings=saved["warnings"],
    )
    return result, saved["inputs"]


@cache
def _searcher(shared: str) -> BlockSearch:
    options = json.loads(shared)
    return BlockSearch(
        options["names"], network_of(options), tuple(options["band"]), options["least"]
    )
