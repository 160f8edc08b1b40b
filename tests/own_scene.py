"""A scene such as a researcher would write down."""

import nlosloc

SENSORS = [(-60, -40), (55, -55), (75, 30), (10, 70), (-70, 45), (0, -80)]
SCENE = nlosloc.Scene(SENSORS, walls="10*7|70*2|125", emitters=(-40, -40, 40, 40), aoa_sigma=2, tdoa_sigma=2)
AREA = (-100, -100, 100, 100)
