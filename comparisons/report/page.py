"""Filling in the page's template."""

import importlib.metadata
import importlib.resources
import warnings

import jinja2
import matplotlib.style

from nlosloc.comparisons.plots.shapes import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION
from nlosloc.comparisons.report import tables, words
from nlosloc.comparisons.report.findings import Findings
from nlosloc.comparisons.report.pictures import pictures
from nlosloc.formats.writers.fixes import printable

_STYLE = {
    "axes.prop_cycle": f"cycler(color={[colour[1:] for colour in (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION)]})",
    "svg.fonttype": "none",
    "svg.hashsalt": "nlosloc",
    "axes.formatter.useoffset": False,
}


def render(findings: Findings, source: str, seed: int) -> str:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support .* natively")
        drawn = pictures(findings)
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    template = importlib.resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    sampled = findings.sampled
    return environment.from_string(template).render(
        fix=findings.fix,
        sampled=sampled,
        check=findings.check,
        has_chains=findings.has_chains,
        headline=words.headline(findings),
        where=words.where(findings),
        how_sure=words.how_sure(findings),
        doubts=words.doubts(findings),
        blind_spots=words.blind_spots(findings),
        pictures=drawn,
        methods=tables.methods(findings),
        modes=tables.modes(findings),
        sensors=sampled and tables.sensors(findings, sampled),
        summary=sampled and tables.posterior(findings, sampled),
        rows=len(findings.event.measurements),
        source=source,
        seed=seed,
        version=importlib.metadata.version("nlosloc"),
    )
