"""Simulated hunts on open ground: several emitters that nobody labelled."""

import numpy as np
import pandas

import nlosloc


def stations_and_emitters(rng, count, stations=4, radius=3000.0):
    """Stations on a rough ring, and emitters inside it that are at least 15% of its radius apart."""
    turns = (np.arange(stations) + rng.uniform(-0.25, 0.25, stations)) * 2 * np.pi / stations + rng.uniform(0, 7)
    places = radius * rng.uniform(0.8, 1.2, (stations, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    emitters = []
    while len(emitters) < count:
        tried = rng.uniform(-radius / 2, radius / 2, 2)
        if all(np.hypot(*(tried - other)) > 0.15 * radius for other in emitters):
            emitters.append(tried)
    return places, np.array(emitters)


def bearings(rng, places, sources, sigma, offsets=0.0, wild=0.0):
    apart = sources - places
    angles = np.degrees(np.arctan2(apart[:, 1], apart[:, 0])) + offsets + rng.normal(0, sigma, len(apart))
    return np.where(rng.random(len(apart)) < wild, rng.uniform(0, 360, len(apart)), angles % 360)


def hunt(seed, count, form="events", each=15, sigma=2.0, stations=4, wild=0.03, offset=0.0):
    """A table, the emitters' places, and whose each row is. Each station's compass is off by about `offset`.

    In `events` all stations hear each emission. Nothing ties `loose` rows, and on a `drive` one receiver circles.
    """
    rng = np.random.default_rng(seed)
    places, emitters = stations_and_emitters(rng, count, stations)
    emissions = each * count
    event, station = np.divmod(np.arange(emissions * stations), stations)
    owners = rng.permutation(np.arange(len(event)) % count)
    if form == "events":
        owners = rng.permutation(np.arange(emissions) % count)[event]
    at, offsets = places[station], rng.normal(0, offset, stations)
    if form == "drive":
        turns, station = np.linspace(0, 5.5, len(event)), 0 * station
        at = 2500 * np.column_stack([np.cos(turns), np.sin(turns)])
    table = pandas.DataFrame({"sensor": [f"S{k + 1}" for k in station], "x_m": at[:, 0], "y_m": at[:, 1]})
    table["aoa_deg"] = bearings(rng, at, emitters[owners], sigma, offsets[station], wild)
    table["aoa_sigma_deg"] = sigma
    table["time_s"] = np.cumsum(rng.exponential(10, len(event)))[event if form == "events" else slice(None)]
    if form == "events":
        table["event"] = [f"e{k:03}" for k in event]
    table.attrs["offsets"] = offsets.tolist()
    return table, emitters, owners


CORNERS = np.array([(-100.0, -100.0), (100.0, -100.0), (100.0, 100.0), (-100.0, 100.0)])


def walks(seed, paths, seconds=60.0, gap=1.0, sigma=1.0, **columns):
    """A table of bearings from `CORNERS`, each event's place, and whose it is.

    A path is a function of the time, which gives None in a silence. Each emits at random, once in `gap` on average.
    `columns` are functions of the emitter's number and the generator.
    """
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, seconds, round(len(paths) * seconds / gap)))
    owners = rng.integers(len(paths), size=len(times))
    heard = [(time, k, paths[k](time)) for time, k in zip(times, owners, strict=True) if paths[k](time) is not None]
    rows = []
    for number, (time, k, place) in enumerate(heard):
        own = {name: function(k, rng) for name, function in columns.items()}
        for name, (x, y), angle in zip("ABCD", CORNERS, bearings(rng, CORNERS, np.array(place), sigma), strict=True):
            rows.append(
                {"event": f"e{number}", "time_s": time, "sensor": name, "x_m": x, "y_m": y, "aoa_deg": angle} | own
            )
    table = pandas.DataFrame(rows).assign(aoa_sigma_deg=sigma)
    return table, np.array([place for *_, place in heard], float), [int(k) for _, k, _ in heard]


def line(start, velocity=(0, 0), silent=(0, 0)):
    return lambda time: None if silent[0] < time < silent[1] else np.add(start, np.multiply(velocity, time))


def grouped(owners, names):
    """The share of the events that got the right name, with names paired to emitters as well as they can be."""
    from scipy.optimize import linear_sum_assignment

    table = pandas.crosstab(np.array(owners), np.array([name or "" for name in names])).drop(
        columns="", errors="ignore"
    )
    rows, columns = linear_sum_assignment(-table.to_numpy())
    return table.to_numpy()[rows, columns].sum() / len(owners)


def quietly_read(table, **options):
    import warnings

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nlosloc.InputWarning)
        return nlosloc.read(table, **options)
