"""Whether a map fits, and what to say if it does not."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from nlosloc.models.errors import warn
from nlosloc.models.fix import DIRECT_PATH, Draws, Located
from nlosloc.models.maps.district import District
from nlosloc.models.observations import MOST_SENSORS, Event
from nlosloc.models.reasons import CHECK_MAP, reason, with_reasons

LIKELY, SURE, CERTAIN = 0.5, 0.9, 0.995
ENOUGH_TO_BE_SURE = 2.5
"""So many whole rows off walls, among twice as many, nearly always confirm a good map, and by luck a bad one."""
_RECENT, _LEAST_RECENT, _SELDOM = 20, 2, 0.25


def fits(event: Event, draws: Draws) -> bool:
    """A map that fits by luck seldom explains half of the paths that are not direct, so that takes more proof."""
    chance, paths = draws.sample_stats["map_fits"].mean(), draws.paths
    whole, indirect = np.array([row.whole for row in event.measurements]), paths["kind"][0] > DIRECT_PATH
    if whole.sum() < 2 * ENOUGH_TO_BE_SURE or indirect[:, whole].sum(axis=1).mean() < ENOUGH_TO_BE_SURE:
        return bool(chance >= LIKELY)
    return bool(chance >= (SURE if 2 * (paths["route"] >= 0).sum() >= indirect.sum() else CERTAIN))


def with_remark(fix: Located, event: Event, district: District) -> Located:
    chance = fix.diagnostics.get("p_map")
    if district.problem:
        return with_reasons(fix, reason("map-set-aside.place", why=district.problem))
    if chance is None:
        many = sum(row.heard for row in event.measurements) > MOST_SENSORS
        return with_reasons(fix, reason("map-set-aside.size", most=MOST_SENSORS)) if many else fix
    if not fix.uses_map:
        return with_reasons(fix, reason("map-set-aside"))
    if chance < SURE and any(path.buildings for path in fix.paths_of(event)):
        if district.is_learnt:
            return with_reasons(fix, reason("map-unconfirmed.walls", chance=1 - chance))
        return with_reasons(fix, reason("map-unconfirmed", chance=1 - chance))
    return fix


def watched_for_misfit(fixes: Iterable[Located], without_map: Callable[[Located], Located]) -> Iterator[Located]:
    """A wrong map fits some events by luck. While it fails most, it is set aside for those too."""
    recent: deque[bool] = deque(maxlen=_RECENT)
    weighed = set_aside = among_learnt = off_learnt = 0
    for fix in fixes:
        if fix.district and fix.district.is_learnt and fix.method == "posterior":
            paths = (path for entry in fix.sensors for path in entry.paths or [entry])
            among_learnt, off_learnt = among_learnt + 1, off_learnt + any(path.buildings for path in paths)
        if "p_map" in fix.diagnostics:
            lucky = fix.uses_map and sum(recent) >= _LEAST_RECENT and 2 * sum(recent) > len(recent)
            recent.append(not fix.uses_map)
            if lucky:
                fix = with_reasons(without_map(fix), reason("map-set-aside.most"))
            weighed, set_aside = weighed + 1, set_aside + (not fix.uses_map)
        yield fix
    if set_aside >= _LEAST_RECENT and 2 * set_aside > weighed:
        warn(f"The map does not fit {set_aside} of {weighed} events, and may fit the rest by luck. {CHECK_MAP}")
    if (1 + off_learnt) < _SELDOM * among_learnt:
        warn(
            f"Only {off_learnt} of {among_learnt} events take the site's walls. Unless the emitters are in other "
            "streets, or in plain view, the site has changed or the file is another's: calibrate again."
        )
