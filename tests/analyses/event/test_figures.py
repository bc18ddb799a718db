"""What the figures show, read back from their axes."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.text import Text
from paths import SAMPLES
from skies import round_sky

from bbhtool.analyses.event import figures as event_figures
from bbhtool.analyses.event import sky_figure
from bbhtool.analyses.event.run import measure_event
from bbhtool.analyses.event.settings import NetworkSettings
from bbhtool.pages import style


@pytest.fixture(scope="module")
def event():
    files = [str(SAMPLES / f"{name}-simulated.hdf5") for name in ("H1", "L1")]
    options = {"method": "projection", "mass": 70, "ra": 1.95, "dec": -1.0}
    return measure_event(NetworkSettings(files, 1126259462.42, **options))


def words(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def test_the_estimate_is_drawn_as_it_is_written_in_its_detectors_colour(event):
    axes = event_figures.draw_waveform(event, "L1").axes[0]
    (line,) = (line for line in axes.lines if line.get_label() == "Estimate")
    written = np.interp(line.get_xdata(), event.times, event.detectors["L1"].whitened.estimate)
    assert line.get_ydata() == pytest.approx(written)
    assert line.get_color() == style.detector_colour("L1")


def test_the_detector_colours_are_gwpys():
    import matplotlib

    with matplotlib.rc_context():
        from gwpy.plot.colors import GW_OBSERVATORY_COLORS

    assert {name: GW_OBSERVATORY_COLORS[name] for name in style.DETECTOR_COLOURS} == (
        style.DETECTOR_COLOURS
    )


def test_axes_are_labelled_and_the_labels_lie_inside_the_figure(event):
    for plot in [*event_figures.event_plots(event), *sky_figure.sky_plots(round_sky())]:
        figure = plot.draw()
        panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
        assert all(axes.get_ylabel() for axes in panels), plot.name
        assert any(axes.get_xlabel() for axes in panels), plot.name
        left, bottom, right, top = figure.get_tightbbox().extents
        width, height = figure.get_size_inches()
        assert min(left, bottom, width - right, height - top) >= 0, plot.name


def test_a_figure_says_when_nothing_is_found_or_measured(event):
    assert "No signal found" not in words(event_figures.draw_waveform(event, "H1"))
    quiet = replace(event, detected=False)
    assert "No signal found" in words(event_figures.draw_waveform(quiet, "H1"))
    # H1 and L1 are nearly aligned, so they see one polarization.
    assert "Not measured" in words(event_figures.draw_dominant_frame(event, event.polarizations))


def test_the_mollweide_projection_is_matplotlibs_with_east_to_the_left(rng):
    from matplotlib.projections.geo import MollweideAxes

    ra, dec = rng.uniform(0, 2 * np.pi, 50), rng.uniform(-1.4, 1.4, 50)
    expected = MollweideAxes.MollweideTransform(75).transform(np.c_[np.pi - ra, dec]) / np.sqrt(2)
    assert np.column_stack(sky_figure.mollweide(ra, dec)) == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize(("ra", "dec"), [(0.8, -0.8), (0.0, 1.55)], ids=["south", "pole"])
def test_the_close_up_shows_a_round_region_at_its_true_radius(ra, dec):
    regions = sky_figure.draw_close_up(round_sky(ra, dec)).axes[0].collections[0]
    radii = np.hypot(*regions.get_paths()[0].vertices.T)
    assert radii == pytest.approx(np.degrees(0.05) * np.sqrt(2 * np.log(2)), rel=0.12)


def test_the_all_sky_region_lies_at_the_marker():
    axes = sky_figure.draw_sky(round_sky()).axes[0]
    centre = axes.collections[0].get_paths()[0].vertices.mean(axis=0)
    assert centre == pytest.approx(sky_figure.mollweide(0.8, -0.8), abs=0.02)
