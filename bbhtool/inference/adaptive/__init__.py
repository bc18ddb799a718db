"""The priors that the data chooses: `burst`, `chirp`, and `auto`, their weighted mean."""

from bbhtool.inference.adaptive.mixture import reconstruct
from bbhtool.inference.adaptive.slides import Slides, time_slides

__all__ = ["Slides", "reconstruct", "time_slides"]
