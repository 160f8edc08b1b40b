"""Many events in one town, heard by sensors that stay in place."""

import numpy as np
import pandas as pd
import shapely
from map_cases import outdoors, readings, town, walls_of

from nlosloc.models.simulation.raytrace import every_path, strongest_path

LEAST_HEARD = 4


def table_of(heard, seed=0, **noise):
    """`heard` has, for each event, pairs of a sensor's name and a path."""
    tables = []
    for k, own in enumerate(heard):
        names, paths = zip(*own, strict=True)
        table = pd.DataFrame({"event": f"e{k:03}", "sensor": names, **readings(paths, 1000 * seed + k, **noise)})
        tables.append(table.assign(toa_m=table["toa_m"] + 37 * k % 500))
    return pd.concat(tables, ignore_index=True)


class Town:
    """Blocks, and sensors in the streets between them. Traffic blocks three direct paths in four."""

    def __init__(self, seed=0, side=4, sensors=14):
        self.seed, self.shapes, self.reach = seed, town(seed, side), 20 * side - 20
        self.walls, rng = walls_of(self.shapes), np.random.default_rng([seed, 2])
        self.sensors = [outdoors(self.shapes, rng, self.reach + 20) for _ in range(sensors)]

    def events(self, count, draw=0, where=lambda point: True):
        """A table, and the emitters' places."""
        rng, emitters, heard = np.random.default_rng([self.seed, 3, draw]), [], []
        while len(emitters) < count:
            if where(emitter := outdoors(self.shapes, rng, self.reach)):
                paths = (
                    strongest_path(emitter, at, self.walls, [0, 1, 2][rng.random() < 0.75 :]) for at in self.sensors
                )
                if len(own := [(f"S{k + 1}", path) for k, path in enumerate(paths) if path]) >= LEAST_HEARD:
                    emitters.append(emitter)
                    heard.append(own)
        return table_of(heard, 10 * self.seed + draw), np.array(emitters)


def true_length(learnt, walls, within=2.0):
    """How many metres of the learnt walls lie so near to one of these, (walls, 2 ends, 2); and all their metres."""
    lines = [shapely.LineString([wall.start, wall.end]) for wall in learnt]
    near = shapely.multilinestrings(shapely.linestrings(walls)).buffer(within)
    return sum(line.intersection(near).length for line in lines), sum(line.length for line in lines)


YARD = np.array([[(-75.0, 62), (60, 78)], [(72, 60), (82, -65)], [(20, -80), (-85, -40)]])
"""Each has the yard on its right."""
AROUND = np.array([(-55.0, -30), (45, -50), (58, 35), (-40, 48), (5, 50), (-5, -52)])


def in_the_yard(emitters, sensors=AROUND, walls=YARD, direct=0.3, paths=1, seed=0, stated=False):
    """A table. Each sensor hears the direct path, or any wall. `sensors` may have a first axis for the events."""
    rng, heard = np.random.default_rng([seed, 4]), []
    for emitter, places in zip(emitters, np.broadcast_to(sensors, (len(emitters), *sensors.shape[-2:])), strict=True):
        heard.append([])
        for k, sensor in enumerate(places):
            echoes = list(every_path(emitter, sensor, walls, 1))
            own = [*every_path(emitter, sensor, walls, 0)] * (rng.random() < direct or not echoes)
            own += [echoes[n] for n in rng.permutation(len(echoes))]
            heard[-1] += [(f"S{k + 1}", path) for path in own[:paths]]
    kinds = ["bounce" if path.walls else "los" for own in heard for _, path in own]
    return table_of(heard, seed).assign(**{"path": kinds} if stated else {})


def share_true(learnt, walls=YARD):
    near, total = true_length(learnt, walls)
    return near / total
