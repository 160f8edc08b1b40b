"""How long Chromium takes to open a page of 10,000 simulated fixes, against other pages of the same.

    python benchmarks/page.py new.html [OTHER.html ...]

It writes the first page. Run it with another release installed to get one to compare with.
"""

import argparse
import os
import shutil
import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright
from timing import timed

import nlosloc
from nlosloc.commands.writing import Writing

EXAMPLE = Path(__file__).parents[1] / "examples" / "survey.csv"
# When some canvas, in a shadow tree or not, first has colour on it.
PAINTED = """async () => {
    const canvases = root => [...root.querySelectorAll("*")].flatMap(
        each => each.shadowRoot ? canvases(each.shadowRoot) : each.tagName == "CANVAS" ? [each] : []);
    const hasColour = canvas => {
        const pen = new OffscreenCanvas(100, 100).getContext("2d");
        if (canvas.width && canvas.height) pen.drawImage(canvas, 0, 0, 100, 100);
        return pen.getImageData(0, 0, 100, 100).data.some((red, k, all) => k % 4 == 0 && all[k + 1] - red > 60);
    };
    do await new Promise(requestAnimationFrame); while (!canvases(document).some(hasColour));
    return performance.now() / 1000;
}"""


def many_fixes(count: int) -> list[nlosloc.Fix]:
    """A track's own fixes, each many times and a little aside."""
    found = [fix for fix in nlosloc.track(nlosloc.read(EXAMPLE, aoa_sigma=3, tdoa_sigma=4)) if fix.x_m is not None]
    fixes = []
    for k, (east, north) in enumerate(np.random.default_rng(0).normal(0, 2, (count, 2)).tolist()):
        fix = found[k * len(found) // count]
        event = replace(fix.measured, time=k)
        fixes.append(replace(fix, event=f"e{k}", x_m=fix.x_m + east, y_m=fix.y_m + north, measured=event))
    return fixes


def seconds_to_open(browser: Browser, path: Path) -> float:
    with browser.new_page(offline=True) as page:
        page.goto(path.resolve().as_uri(), timeout=300_000)
        return page.evaluate(PAINTED)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", type=Path, nargs="+")
    parser.add_argument("--fixes", type=int, default=10_000)
    options = parser.parse_args()
    writing = Writing(output=Path(os.devnull), plot=options.pages[0])
    print(f"Written in {timed(writing.write, many_fixes(options.fixes), None)[1]:.1f} s.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        rounds = [[seconds_to_open(browser, path) for path in options.pages] for _ in range(6)][1:]
    for k, path in enumerate(options.pages):
        seconds, ratio = (statistics.median(times[k] / (times[0] if own else 1) for times in rounds) for own in (0, 1))
        print(f"{path}: {path.stat().st_size / 1e6:.1f} MB, opens in {seconds:.2f} s, {ratio:.2f} times the first.")


if __name__ == "__main__":
    main()
