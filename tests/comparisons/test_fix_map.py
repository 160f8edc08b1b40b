import numpy as np
import pytest
from matplotlib.figure import Figure
from scene_cases import EAST, EMITTER, NORTH, RING, SOUTH, WEST, columns, event_of, image

import nlosloc


def drawn(event, method="posterior"):
    figure = Figure()
    ax = nlosloc.locate(event, method).plot(figure.add_subplot())
    figure.draw_without_rendering()
    handles, labels = ax.get_legend_handles_labels()
    return ax, dict(zip(labels, handles, strict=True))


def test_the_map_shows_the_density_the_region_and_the_true_shared_wall():
    images = [image(NORTH)] * 4 + [image(SOUTH), image(EAST), image(WEST, NORTH), EMITTER]
    _, parts = drawn(event_of(columns(RING, images, exact=True)))
    assert parts["90% region"].get_path().contains_point(EMITTER)
    assert parts["posterior density"].get_path().contains_point(EMITTER)
    assert np.concatenate(parts["shared wall"].get_segments())[:, 1] == pytest.approx(85, abs=3)
    assert parts["stray path"].get_xydata().tolist() == [RING[6].tolist()]


def test_each_candidate_is_marked_with_its_probability():
    line = np.column_stack([np.linspace(-60, 70, 6), np.full(6, 30.0)])
    ax, parts = drawn(event_of(columns(line, [EMITTER] * 6), array_axis_deg=0, path="los"))
    assert sorted(parts["candidate"].get_ydata()) == pytest.approx([-7, 67], abs=4)
    assert sum(text.get_text().endswith("%") for text in ax.texts) == 2


def test_names_are_not_read_as_mathematics():
    ax, parts = drawn(event_of(columns(), event="$x_$", sensor=[f"$\\bad{i}$" for i in range(8)]), "em")
    assert "$x_$" in ax.get_title()
    assert "90% region" in parts
