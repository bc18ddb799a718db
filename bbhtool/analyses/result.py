"""What the Python functions return."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.publish import publish, report_of
from bbhtool.io.files import AnyPath

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A finished analysis. `print(result)` gives its summary and warnings."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self.report: dict[str, Any] = report_of(outcome)
        """The content of report.json."""

    def __repr__(self) -> str:
        warnings = [f"Warning: {warning}" for warning in self.report["warnings"]]
        return "\n".join([*self._outcome.summary, *warnings])

    @cached_property
    def waveforms(self) -> dict[str, Any]:
        """What waveforms.hdf5 holds, by path: gwpy series, and arrays of draws."""
        if not (stored := {one.path: one for one in self._outcome.series()}):
            return {}
        from gwpy.frequencyseries import FrequencySeries
        from gwpy.timeseries import TimeSeries

        kinds = {"s": TimeSeries, "Hz": FrequencySeries}
        return {
            path: kinds[axis["xunit"]](values.copy(), **axis) if axis else values
            for path, values, axis in map(stored.__getitem__, sorted(stored))
        }

    @property
    def figure_names(self) -> list[str]:
        """What `figure` can draw."""
        return [plot.name for plot in self._outcome.figures]

    def figure(self, name: str) -> "Figure":
        """Draw one of the page's figures."""
        for plot in self._outcome.figures:
            if plot.name == name:
                return plot.draw()
        raise KeyError(f"There is no figure {name!r}. Choose from {self.figure_names}.")

    def save(self, folder: AnyPath, *, plots: bool = True) -> None:
        """Write the files that the command writes with -o, under the same rules."""
        publish(self._outcome, Path(folder), plots=plots)
