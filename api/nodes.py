"""What nodes need from above them: `locate` itself, and a table's events as `locate` sees them."""

import functools
from collections.abc import Iterable
from dataclasses import astuple, replace
from itertools import starmap
from pathlib import Path

from nlosloc.fix import Fix
from nlosloc.formats.geo.geodesy import on_earth
from nlosloc.formats.tables.events import Events
from nlosloc.inference.methods import DEFAULT_METHOD, labelled, table_doubt
from nlosloc.inference.paper.reduction import on_a_plane
from nlosloc.inference.settings import Settings
from nlosloc.inference.site.doubt import with_site_doubt
from nlosloc.inference.slips import with_suggestion
from nlosloc.library import localised, locate, locate_in_batch, make_event, simulate
from nlosloc.models.fix import Estimate
from nlosloc.models.observations import Event
from nlosloc.models.parameters import Priors
from nlosloc.models.reasons import with_reasons
from nlosloc.models.site import Site
from nlosloc.network.attempt import Profile
from nlosloc.network.launch import Nodes
from nlosloc.network.plan import check_names, free_ports, links_of, make_plan, write_nodes
from nlosloc.network.precedent import digest
from nlosloc.network.splitting import first_places, write_flooding_nodes
from nlosloc.running.batch import located
from nlosloc.siting import Surroundings


def solving(profile: Profile, around: Surroundings) -> Profile:
    settings = Settings(Site(profile.area), seed=profile.seed)
    sensors = sorted(around.corrections.sensors.items()), replace(around.corrections, sensors={})
    setup = digest(repr([profile.area, profile.seed, sensors, around.fingerprint_of_map]))
    return replace(profile, solve=functools.partial(_solve, settings=settings, around=around), setup=setup)


def _solve(event: Event, settings: Settings, around: Surroundings) -> Fix:
    placed, own = around.placed(event, settings)
    return locate_in_batch(placed, DEFAULT_METHOD, own)


def warm_up_posterior(around: Surroundings) -> None:
    """Load or compile all that a fix may run, before any neighbour begins to count this node's silence."""
    rows = {"bearing_deg": [60, 300, 180], "aoa_sigma_deg": 3, "toa_m": 0, "toa_sigma_m": 3}
    event = make_event(lat=[1, 1, 1.0008], lon=[1, 1.001, 1.0005], **rows)
    locate(event, priors=Priors(scale_m=1e4))  # The Earth's curve.
    for other, _ in simulate("street-echoes", 2):  # These need a mixture, and more than one round.
        locate(other)
    if around.city or around.walls:
        wall = {"type": "LineString", "coordinates": [[0.999, 0.9998], [1.002, 0.9998]]}
        locate(event, map={"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": wall}]})


def by_gossip(
    nodes: Nodes, table: Events, settings: Settings, around: Surroundings, folder: Path
) -> tuple[dict[str, Path], Iterable[Fix]]:
    """Each node's config, written to `folder`; and the fixes, to be asked for once the nodes run."""

    def events() -> Iterable[Event]:
        placed = (settings.at_site(event, around.corrections) for event in table)
        return (with_site_doubt(*localised(*each), jointly=False)[0] for each in placed)

    def fix_of(event: Event) -> Fix:
        found = nodes.fix(event) if event.problem else on_a_plane(event, nodes.fix)
        return Fix(**vars(on_earth(labelled(_doubted(found, event), event), event.frame)), measured=event)

    plan = make_plan(events(), settings.gossip.graph, settings.site.area, settings.seed)
    ports = nodes.enter_context(free_ports(len(plan.first_rows)))
    return write_nodes(plan, events(), ports, folder), map(fix_of, map(plan.adopt, events()))


def by_flooding(
    nodes: Nodes, table: Events, settings: Settings, around: Surroundings, folder: Path, **keys: object
) -> tuple[dict[str, Path], Iterable[Fix]]:
    """The same for the method `posterior`. `keys` go into every config."""

    def fix_of(event: Event, settings: Settings) -> Fix:
        """With what only the whole table shows, such as a column that was not read."""
        event, settings = localised(check_names(event), settings)
        found = replace(_doubted(nodes.fix(event), event), frame=event.frame, district=settings.site.district)
        found = labelled(with_suggestion(event, replace(found, area=settings.site.area), settings), event)
        return Fix(**vars(found), measured=event, settings=settings)

    places, area = first_places(table), settings.site.area
    links, ports = links_of(places, settings.gossip.graph), nodes.enter_context(free_ports(len(places)))
    keys |= {"area": area and astuple(area), "seed": settings.seed}
    paths = write_flooding_nodes(table, list(places), links, ports, folder, keys)
    return paths, located(table, "posterior", settings, around, lambda _, placed: starmap(fix_of, placed))


def _doubted(fix: Estimate, event: Event) -> Estimate:
    return fix if fix.x_m is None or "table-in-doubt" in fix.reasons else with_reasons(fix, table_doubt(event))
