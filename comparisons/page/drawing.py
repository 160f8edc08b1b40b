"""The page, drawn by Bokeh with its script inlined."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.embed import file_html
from bokeh.layouts import column, row
from bokeh.plotting import figure
from bokeh.resources import INLINE

from nlosloc.comparisons.page.contents import Contents
from nlosloc.formats.writers.fixes import STATUS_COLOURS

_MOST_NAMED, _MOST_WITH_REGIONS = 30, 500
_STREETS = {"url": "https://tile.openstreetmap.org/{Z}/{X}/{Y}.png", "attribution": "© OpenStreetMap contributors"}
_WITHIN = "const [from, to] = slider.value; return Array.from(source.data.at, at => !(at < from || at > to))"
_REFILTER = "for (const each of filters) each.change.emit()"
_DETAILS = [("event", "@event"), ("status", "@status"), ("at", "@place"), ("", "@about"), ("", "@message")]
_OF_WALL = [("learnt", "@name"), ("doubt", "@sigma_m{0.00} m, @sigma_deg{0.0}°"), ("heard from", "@places places")]


def render(contents: Contents) -> str:
    axes: dict[str, Any] = {"x_axis_label": "x, east (m)", "y_axis_label": "y, north (m)"}
    if contents.on_earth:
        axes = {"x_axis_type": "mercator", "y_axis_type": "mercator"}
    fixes, placed = {name: np.array(values) for name, values in contents.fixes.items()}, len(contents.fixes["x"])
    title = f"{placed:,} fixes of {contents.events:,} events"
    plot: Any = figure(
        title=title, match_aspect=True, sizing_mode="stretch_both", tools="pan,wheel_zoom,reset,save", **axes
    )
    plot.name, plot.toolbar.logo, plot.toolbar.active_scroll = "map", None, plot.select_one(models.WheelZoomTool)
    controls: list[Any] = [_street_switch(plot)] if contents.on_earth else []
    _draw_buildings(plot, contents)
    if contents.learnt:
        _draw_learnt_walls(plot, dict(contents.learnt))
    if placed:
        controls.insert(0, _draw_fixes(plot, fixes, contents))
    _draw_sensors(plot, contents)
    if plot.legend:
        plot.legend.click_policy = "hide"
    page = column(plot, row(*controls, sizing_mode="stretch_width"), sizing_mode="stretch_both")
    page.margin = (0, 12)
    return str(file_html(page, INLINE, "nlosloc"))


def _hover(plot: Any, renderers: list[Any], details: list[tuple[str, str]]) -> None:
    plot.add_tools(models.HoverTool(renderers=renderers, tooltips=details, visible=False))


def _street_switch(plot: Any) -> Any:
    """Off at first, so that the page asks nothing of the network, nor tells it the place."""
    streets = plot.add_tile(models.WMTSTileSource(**_STREETS), visible=False, alpha=0.6)
    switch = models.Checkbox(label="Street background, from openstreetmap.org", active=False, name="streets")
    switch.js_link("active", streets, "visible")
    return switch


def _draw_buildings(plot: Any, contents: Contents) -> None:
    drawn = []
    if contents.buildings:
        style = {"fill_color": "#e5e5e5", "line_color": "#a5a5a5", "legend_label": "building"}
        drawn.append(plot.multi_polygons("xs", "ys", source=dict(contents.buildings), **style))
    if contents.walls:
        drawn.append(plot.multi_line("xs", "ys", source=dict(contents.walls), color="#808080", legend_label="wall"))
    _hover(plot, drawn, [("building", "@name")])


def _draw_learnt_walls(plot: Any, columns: dict[str, Any]) -> None:
    """A line that is paler the less sure it is, in the band that holds it."""
    sigmas, style = np.array(columns["sigma_m"]), {"color": "#0072B2", "legend_label": "learnt wall"}
    source = models.ColumnDataSource(columns | {"alpha": 1 - 0.6 * sigmas / sigmas.max()})
    plot.multi_polygons("band_xs", "band_ys", source=source, fill_alpha=0.25, line_alpha=0, name="doubts", **style)
    lines = plot.multi_line("xs", "ys", source=source, line_width=3, line_alpha="alpha", name="learnt", **style)
    _hover(plot, [lines], _OF_WALL)


def _draw_sensors(plot: Any, contents: Contents) -> None:
    if contents.sensors:
        source, few = models.ColumnDataSource(dict(contents.sensors)), len(contents.sensors["x"]) <= _MOST_NAMED
        style = {"marker": "square", "size": 9 if few else 3, "color": "black", "legend_label": "sensor"}
        marks = plot.scatter("x", "y", source=source, name="sensors", **style)
        _hover(plot, [marks], [("sensor", "@name")])
        if few:
            plot.text("x", "y", text="name", source=source, x_offset=7, y_offset=-5, text_font_size="12px")
        # A far region must not make the streets a dot.
        for axis in (plot.x_range, plot.y_range):
            axis.renderers = [marks, *plot.select(tags=["fixes"])]


def _draw_fixes(plot: Any, fixes: dict[str, Any], contents: Contents) -> Any:
    """Returns the slider that chooses among them: by time, or in their order if none has one."""
    key = "time" if np.isfinite(fixes["time"]).any() else "number"
    start, end = float(np.nanmin(fixes[key])), float(np.nanmax(fixes[key]))
    origin, end = (start, max(end - start, 1)) if key == "time" else (0.0, max(end, 2))
    since = np.datetime64(round(origin), "s") if contents.dated else f"{origin:g} s"
    slider = models.RangeSlider(
        title=f"seconds after {since}{' UTC' * contents.dated}" if key == "time" else "events",
        **{
            "start": 0,
            "end": end,
            "value": (0, end),
            "step": end / 2000,
            "sizing_mode": "stretch_width",
            "name": "time",
        },
    )
    filters = []

    def chosen(columns: dict[str, Any]) -> dict[str, Any]:
        filters.append(models.CustomJSFilter(args={"slider": slider}, code=_WITHIN))
        source = models.ColumnDataSource(columns | {"at": np.asarray(columns[key], np.float64) - origin})
        return {"source": source, "view": models.CDSView(filter=filters[-1])}

    if contents.regions:
        style = {"color": "colour", "fill_alpha": 0.08, "line_alpha": 0.4, "legend_label": "region", "name": "regions"}
        plot.multi_polygons(
            "xs", "ys", visible=len(fixes["x"]) <= _MOST_WITH_REGIONS, **style, **chosen(contents.regions)
        )
    order = np.lexsort((fixes["time"], fixes["track"]))
    joined = (fixes["track"][order[1:]] == fixes["track"][order[:-1]]) & (fixes["track"][order[1:]] != "")
    if joined.any():
        one, next_one = order[:-1][joined], order[1:][joined]
        steps = {"x": fixes["x"][one], "y": fixes["y"][one], "x1": fixes["x"][next_one], "y1": fixes["y"][next_one]}
        style = {"color": "#0072B2", "legend_label": "track", "name": "tracks"}
        plot.segment("x", "y", "x1", "y1", **style, **chosen(steps | {key: fixes[key][next_one]}))
    marks = []
    for status, colour in STATUS_COLOURS.items():
        if (own := fixes["status"] == status).any():
            columns = {
                name: values[own].tolist() if values.dtype.kind == "U" else values[own]
                for name, values in fixes.items()
            }
            style = {"color": colour, "size": 6, "legend_label": f"{status} ({own.sum():,})", "name": status}
            marks.append(plot.scatter("x", "y", tags=["fixes"], **style, **chosen(columns)))
    _hover(plot, marks, _DETAILS)
    slider.js_on_change("value", models.CustomJS(args={"filters": filters}, code=_REFILTER))
    return slider
