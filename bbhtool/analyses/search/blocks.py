"""One block as a row of work: read its strain, search it, and keep the result for the whole."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bbhtool.analyses.batch.rows import Row
from bbhtool.analyses.search.flags import Flags
from bbhtool.analyses.search.plan import network_of
from bbhtool.analyses.search.reading import read_block_strain
from bbhtool.io.results import REPORT, write_file
from bbhtool.io.strain.quality import Stretch
from bbhtool.pages.document import jsonable
from bbhtool.triggers.block import BlockResult, BlockSearch
from bbhtool.triggers.coincidence import Coincidences

TABLES = ("foreground", "background", "singles")


def search_block(row: Row, folder: Path) -> dict[str, Any]:
    """Returns what it saves as the row's report, which only `read_block` reads."""
    options, block = row.options, tuple(row.options["block"])
    found, flags = read_block_strain(options)
    shared = json.dumps({key: options[key] for key in ("names", "band", "least", "detectors")})
    result = _searcher(shared)(found.strains, block)
    report = {
        **{key: vars(getattr(result, key)) for key in TABLES},
        "counts": result.counts,
        "slides": result.slides,
        "stretches": result.stretches,
        "detectors": result.transients,
        "livetimes": result.livetimes,
        "flags": {name: [vars(each) for each in own] for name, own in flags.items()},
        "held": {name: (strain.start, strain.end) for name, strain in found.strains.items()},
        "warnings": [*found.warnings, *result.warnings],
        "inputs": found.inputs,
    }
    text = json.dumps(jsonable(report))
    write_file(folder / REPORT, lambda path: path.write_text(text))
    return report


def read_block(row: Row, work: Path, flags: Flags) -> tuple[BlockResult, list[dict[str, Any]]]:
    """A finished row's result, and its inputs. Its gaps and flags are added to `flags`."""
    saved = json.loads((work / row.name / REPORT).read_bytes())
    empty = Coincidences.none(len(row.options["names"]))

    def table(columns: Mapping[str, list[Any]]) -> Coincidences:
        read = Coincidences(
            **{key: np.array(columns[key], like.dtype) for key, like in vars(empty).items()}
        )
        return read if len(read) else empty

    # Earlier releases saved neither these nor the livetimes.
    raised = {
        name: [Stretch(**each) for each in own] for name, own in saved.get("flags", {}).items()
    }
    flags.add(raised, saved.get("held", {}))
    flags.unread += [] if "held" in saved else [tuple(row.options["block"])]
    together = {" ".join(saved["detectors"]): sum(end - start for start, end in saved["stretches"])}
    result = BlockResult(
        **{key: table(saved[key]) for key in TABLES},
        counts=np.array(saved["counts"]),
        slides=saved["slides"],
        stretches=np.reshape(saved["stretches"], (-1, 2)),
        transients=saved["detectors"],
        warnings=saved["warnings"],
        livetimes=saved.get("livetimes", together),
    )
    return result, saved["inputs"]


@cache
def _searcher(shared: str) -> BlockSearch:
    options = json.loads(shared)
    return BlockSearch(
        options["names"], network_of(options), tuple(options["band"]), options["least"]
    )
