"""What `inspect` may be asked."""

from bbhtool.settings.base import Settings, option
from bbhtool.settings.kinds import FILE
from bbhtool.settings.shared import PathsField


class InspectSettings(Settings, kw_only=False):
    """What is in this file?

    For strain: the format, detectors, channels, span, rate, gaps and flags. For a noise curve:
    its band, and whether it is a PSD or an ASD. For a simulation, or a folder of its restarts:
    the modes, radii and times.
    """

    files: PathsField = option(
        FILE, "Paths or patterns.", many=True, argument=True, metavar="[H1:]FILE..."
    )
