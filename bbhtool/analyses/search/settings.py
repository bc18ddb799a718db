"""What `search` may be asked."""

from bbhtool.analyses.batch.settings import Site
from bbhtool.errors import InputError
from bbhtool.settings import kinds, shared
from bbhtool.settings.base import Settings, option
from bbhtool.settings.shared import IntervalField, NamesField, StrainField, TimeField


class _Strain(Settings, kw_only=False):
    strain: StrainField = shared.STRAIN(rank=-2)


class SearchSettings(Site, _Strain):
    """Find mergers and bursts in the strain of two or more detectors, with no time given.

    The strain may be in many files, or listed in a cache. It is searched in blocks of up to five
    minutes, which are the "rows" of the options below. False-alarm rates come from time slides.

    With -o DIR, a second run skips the finished blocks, candidates.csv is a manifest for `batch`,
    and the loudest candidates get the analysis of `network` in DIR/candidates/. The exit status is
    1 if a block failed.
    """

    start: TimeField = option(kinds.TIME, "Search from this GPS time or UTC date.", rank=-2)
    end: TimeField = option(kinds.TIME, "Search up to this one.", rank=-2)
    follow_up: int | None = option(
        kinds.integer(0),
        "Run `network` on this many candidates. Default: on up to 10 that stand out.",
        rank=-2,
    )
    band: IntervalField = shared.BAND(help="The frequencies to use, within 20 to 500 Hz.", rank=-2)
    channel: NamesField = shared.CHANNEL(rank=-2)
    gps_start: TimeField = shared.GPS_START(rank=-2)

    def validate(self) -> None:
        if not self.strain:
            raise InputError("No strain was given. Name the files of two or more detectors.")
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise InputError(f"--end {self.end:.3f} is not after --start {self.start:.3f}.")
        if self.output is None and (self.engine != "local" or self.follow_up):
            asked = "--follow-up" if self.follow_up else f"--engine {self.engine}"
            raise InputError(f"{asked} writes files. Say where with -o DIR.")
