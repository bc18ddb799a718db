"""The priors that the data chooses: `burst`, `chirp`, and `auto`, their weighted mean."""

from bbhtool.reconstruction.adaptive.mixture import reconstruct
from bbhtool.reconstruction.adaptive.slides import Slides, time_slides

__all__ = ["Slides", "reconstruct", "time_slides"]
