"""Why a fix has its status. Code looks at a reason's code, and its words are made here alone."""

import string
from dataclasses import replace
from typing import Any

from nlosloc.models.fix import Located, Reason, Status

CHECK_INPUT = "Check the units, the angle convention, the walls, the noise and the area."
CHECK_MAP = "Check its place, its projection, the order of its axes, and --map-sigma."
_CHECK_ROW = "Check its values, their units and its position."
_SAY_WHICH = (
    "If the paths are known to be direct, give --path los; if they may be off walls, give --walls or add sensors."
)
_UNEXPLAINED = "No position in the area explains these measurements."
_USE_WALLS, _USE_POSTERIOR = "The method posterior allows for walls.", "The method posterior allows for that."
_USE_ANGLES = "It may be far off: use a method that takes the angles."
_CALIBRATE = "nlosloc calibrate learns that, for --site."
AS_GIVEN = "The paper's methods take each angle as given, and do not try its mirror image in array_axis_deg."

# A code's status, and its words. `{x:m}` is a length. What follows a dot in a key is not part of the code.
# fmt: off
REASONS: dict[str, tuple[Status, str]] = {
    # Any method
    "unusable": ("invalid", "{why}"),
    "method-failed": ("invalid", "The method failed on this event ({error}). Check its values and units."),
    "several-places": ("ambiguous", "Separate places fit the data: {places}."),
    "several-places.on-earth": ("ambiguous", "As lat, lon: {places}."),
    "open-direction": ("weak", "The data leave the position open by ±{deviation:m} along {degrees}° from +x. A sensor with a direct path from another side, or with a wall in another direction, would settle it."),
    "at-edge": ("weak", "The edge of the area cuts off likely positions. Widen the area if it may be beyond."),
    "direct-assumed": ("weak", "Direct paths are assumed: these measurements are too few to test that. " + _SAY_WHICH),
    "unrecorded": ("weak", "{message}"),
    # The table and its rows
    "table-in-doubt": ("weak", "{why}"),
    "several-emitters": ("weak", "{advice}"),
    "several-emitters.rows": ("weak", "These rows seem to be of {count} emitters, and this fix is of one at most. Give --emitters auto."),
    "several-emitters.events": ("weak", "{subject} is among those of several emitters, so it is located alone. Give --emitters auto, or a column emitter."),
    "misread": ("inconsistent", "{advice}"),
    "misread.time-unit": ("inconsistent", "The times fit far better multiplied by {factor:.4g}. Check their unit."),
    "lasting-error.ranges": ("weak", "Direct paths fit far better if the ranges all share an offset of {offset:m}. " + _CALIBRATE),
    "lasting-error.speed": ("weak", "Direct paths fit far better with a wave speed of {speed:.4g} m/s. Check --wave-speed. " + _CALIBRATE),
    "lasting-error.stretch": ("weak", "Direct paths fit far better if the lengths are off by {stretch:+.1%}, as with a wrong wave speed. " + _CALIBRATE),
    "impossible.range": ("weak", "The range of {row} is {range:m}, less than the {rise:m} between its height and the emitter's. Check both heights and the range."),
    "impossible.elevation": ("weak", "The elevation of {row} points up, and the emitter is below it. Check its sign and the heights."),
    "impossible.depth": ("weak", "The emitter is {depth:m} below even {row}. Check that both heights are on one datum."),
    "impossible.ranges": ("weak", "The range of {row} cannot meet that of {other}, which is {apart:m} away. " + _CHECK_ROW),
    "impossible.times": ("weak", "The times of {row} and {other} differ by {excess:m} more than the distance between them, which a direct path cannot. " + _CHECK_ROW),
    # The method posterior
    "no-fit": ("inconsistent", _UNEXPLAINED + "{check}"),
    "no-fit.chance": ("inconsistent", _UNEXPLAINED + " They fit no better than random numbers would.{check}"),
    "no-fit.outliers": ("inconsistent", _UNEXPLAINED + " The best fit has to set aside {rows}.{check}"),
    "few-draws": ("not-converged", "The posterior rests on only {ess:.0f} effective draws. Raise --ess, or narrow the area."),
    "heavy-tail": ("not-converged", "The sampler's weights have a heavy tail (Pareto k is {k:.2f}) and {ess:.0f} effective draws, so it may have missed a place. Raise --ess, or narrow the area."),
    "many-strays": ("weak", "About {share:.0%} of the paths fit no allowed wall, so the fix rests on the few others.{check}"),
    "may-be-echo": ("weak", "There is no direct path to {sensors}, so the others may agree on an echo. " + _SAY_WHICH),
    "sky-wave": ("weak", "Over these distances the paths may be sky waves, off the ionosphere ({probability:.0%}), and the region allows for one hop. If they are direct or ground waves, give --path los."),
    "sky-wave.unknown": ("weak", "Below 30 MHz, paths this long may be sky waves. A column frequency_hz lets the fix allow for that."),
    "off-air": ("ok", "Of the rows with a low confidence or power, {count} fit nothing, as if logged between transmissions. The fix rests on the others."),
    "noisy": ("weak", "The measurements scatter about {factor:.0f} times as much as is stated. The region allows for that.{check}"),
    "may-be-chance": ("weak", "The measurements agree no better than chance would have them, so the fix may be luck.{check}"),
    "prior-decides": ("weak", "The measurements leave the position open along {degrees}° from +x, and only the prior settles it. A sensor with a direct path, or with a wall in another direction, would tell."),
    "among-sensors": ("weak", "The emitter is assumed to be among the sensors: these signal strengths would also fit a louder one farther off. Give --area to say where it may be."),
    "map-set-aside": ("ok", "The map does not fit these measurements, so this fix is without it. " + CHECK_MAP),
    "map-set-aside.place": ("ok", "The map does not fit, so this fix is without it. {why}"),
    "map-set-aside.most": ("ok", "The map does not fit most events, so this fix is without it. " + CHECK_MAP),
    "map-set-aside.size": ("ok", "The map is not used with over {most} paths."),
    "map-unconfirmed": ("ok", "These measurements cannot confirm the map. The fix allows {chance:.0%} for a misfit."),
    "map-unconfirmed.walls": ("ok", "The site's walls fit loosely. The fix allows {chance:.0%} for other ones."),
    # The methods that take paths as direct
    "no-fit.direct": ("inconsistent", "Direct paths do not fit these measurements. " + _USE_WALLS),
    "not-direct": ("weak", "Some measurements do not fit direct paths, and the fix rests on the others. " + _USE_WALLS),
    "not-direct.times": ("weak", "The times do not fit direct paths to this point. " + _USE_ANGLES),
    "bounces-ignored": ("weak", "Some paths are known to bounce, and this method takes them as direct. " + _USE_WALLS),
    "bounces-ignored.times": ("weak", "Some paths are known to bounce, and times alone only bound such a position. " + _USE_ANGLES),
    "few-times": ("weak", "Times from three sensors, or from sensors on one line, can fit more than one place."),
    # The paper's methods
    "no-fit.one-bounce": ("inconsistent", "No position fits with one bounce for each sensor; {worst} fits worst.{check}"),
    "stopped-early": ("not-converged", "K was still changing when the iterations ran out, after {iterations}. Use the method quadrature, or for distributed-em allow more with Gossip(iterations=...)."),
    "stopped-early.solver": ("not-converged", "The solver stopped early: {why}."),
    "poor-ellipse": ("weak", "Its {level:.0%} ellipse holds only {mass:.0%} of the posterior, so do not trust its size or its middle. The method quadrature gives the whole region."),
    "mirror-ignored": ("weak", AS_GIVEN + " The method posterior does."),
    "compass-ignored": ("weak", "This method takes the compass as true. " + _USE_POSTERIOR),
    "heights-ignored": ("weak", "This method works on a plane, which can put these times {error:m} off. " + _USE_POSTERIOR),
    "many-sensors": ("weak", "With over {most} sensors the quadrature can miss a narrow peak. Compare the method posterior."),
    "coarse-cells": ("not-converged", "The quadrature's probabilities may be off by {error:.0%}: the posterior is too thin for its cells, and comes out too wide. Narrow the area, or check that the noise is as small as stated."),
    "few-draws.chains": ("not-converged", "The chains gave {ess:.0f} effective draws and {divergences} divergences. Draw more."),
    "poor-mixing": ("not-converged", "The chains disagree (R-hat {r_hat:.2f}), so the modes' probabilities mean little. Draw more."),
    "poor-mixing.jumps": ("not-converged", "The chains hardly ever jumped, so they could not weigh one place against another. Try another seed."),
    "poor-mixing.mode": ("not-converged", "The place near ({x:.2f}, {y:.2f}) has {found:.1%} of the draws, and {due:.1%} by quadrature, so the modes' probabilities are not settled. Draw more, or use the method quadrature."),
    # Nodes
    "no-consensus": ("not-converged", "The nodes ended {spread:.3g} m apart, and this is the reference's answer. Give them more rounds of gossip, or more links."),
    "nodes-gave-up": ("not-converged", "{why}"),
    "nodes-differ": ("weak", "The nodes worked out different fixes from the same rows. Install the same nlosloc on all."),
    "nodes-missing": ("weak", "Not the whole network: {nodes} could not be reached, nor any node beyond."),
    "revised": ("weak", "This replaces an earlier agreement on other rows or links, which some node may have printed."),
    # Emitters that nobody labelled
    "emitter-in-doubt": ("weak", "The measurements can be shared out otherwise: there is an emitter here with a probability of {probability:.0%}. More of them, or another station, would tell."),
    "emitter-in-doubt.crossing": ("weak", "Only {lines} lines meet here, so this may be a crossing of other emitters' bearings. Another station would tell."),
    "emitter-in-doubt.merged": ("weak", "The rows scatter more than is stated, so this may be several emitters that are close together."),
    "may-be-image": ("weak", "This may be an echo of emitter {other}, off a wall. A station beyond it would tell."),
    "may-swap": ("weak", "Emitters {own} and {other} may have swapped here: this event is of {other} with a probability of {probability:.0%}."),
    "no-emitter": ("weak", "{subject} fits none of the emitters, so it is located alone."),
    "no-emitter.surplus": ("weak", "{subject} seems to be of one more emitter than is stated, so it is located alone. Give --emitters auto."),
    "no-emitter.rows": ("weak", "No emitter stands out among these rows, so they are located as one. Bearings must meet from three places or more."),
    # Tracks
    "off-track": ("weak", "This event disagrees with the track, and is passed over."),
    "echoes-last": ("weak", "Echoes are common here, and with one kind of reading a track can follow one. Give --walls or --map, or measure both angles and times."),
    "track-only": ("weak", "This event says nothing of the position, which is from the track alone."),
    "track-only.no-fit": ("weak", "{message}"),
    "no-time": ("ok", "{subject} has no time, so it is located alone. Give time_s or time_utc."),
    "not-pooled": ("ok", "The emitter hardly moves and its errors last, so this fix is from its own event alone."),
    "not-pooled.sky-wave": ("ok", "The layer's height errs alike from one event to the next, so this fix is from its own event alone."),
    "no-time.same": ("ok", "{subject} has the same time as all the others, so it is located alone. Give finer times."),
    "out-of-order": ("ok", "{subject} is earlier than the last, so it is located alone. Without --stream, events may come in any order."),
}
# fmt: on
_DEFAULT_VALUES = {"check": f" {CHECK_INPUT}", "subject": "This event"}
_MILDEST_FIRST = ("ok", "weak", "ambiguous", "not-converged", "inconsistent", "invalid")


class _Formatter(string.Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        return f"{float(f'{value:.3g}'):,.10g} m" if format_spec == "m" else format(value, format_spec)


def reason(key: str, **values: float | str) -> Reason:
    return Reason(key, values)


def words(why: Reason, **changes: str) -> str:
    return _Formatter().vformat(REASONS[why.key][1], (), {**_DEFAULT_VALUES, **why.values, **changes})


def with_reasons(fix: Located, *reasons: Reason | None) -> Located:
    """With these after its own. Its status is the gravest of them all."""
    for why in filter(None, reasons):
        status = max(fix.status, REASONS[why.key][0], key=_MILDEST_FIRST.index)
        message = f"{fix.message or ''} {words(why)}".lstrip()
        fix = replace(fix, status=status, message=message, grounds=(*fix.grounds, why))
    return fix


def overruled(fix: Located, *reasons: Reason | None) -> Located:
    """With these in place of its own."""
    return with_reasons(replace(fix, status="ok", message=None, grounds=()), *reasons)
