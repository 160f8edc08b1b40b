"""Multiple-hypothesis tracking: a beam over the ways to part events among emitters.

The prior on those is a Chinese restaurant process, in which no order of turns is likelier than another. Every
event that joins no track starts one, whose weight is the probability that the event was not merely wild.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlosloc.inference.emitters import filtering
from nlosloc.inference.emitters.detections import Detection, Signatures
from nlosloc.inference.emitters.filtering import Regimes
from nlosloc.inference.emitters.links import Links, filtered
from nlosloc.inference.tracking.hypotheses import GHOST_TEMPER, Hypotheses
from nlosloc.inference.tracking.motion import EVENTS_TO_A_TURN
from nlosloc.models.emitters import CONCENTRATION, FALLS_SILENT, MEMORY, MOST_EMITTERS, SURPLUS, Count, TooManyEmitters
from nlosloc.models.geometry import Floats

BEAM, RECENT = 24, 5
"""The hypotheses that are kept, and the events that a track remembers."""
_NEGLIGIBLE, _WINDOW, _DEPTH = 9.0, 60, 2
"""Hypotheses this far below the best are dropped. Those are merged whose tracks end in the same `_DEPTH` events, within
the last `_WINDOW`."""
_FORGOTTEN = 1e-3
_OTHER_PATHS, _GHOST = 0.1, 0.05
"""Among walls, the probabilities that an emitter's event has none of its earlier paths, and that it is at a ghost."""

Recent = tuple[int, ...]
"""The numbers of a track's last events, in order."""


@dataclass(frozen=True, eq=False, slots=True)
class Track:
    recent: Recent
    detections: tuple[Detection, ...]
    state: Hypotheses
    links: Links
    events: int
    weight: float
    """Its count of events, as faded by the time of its last."""
    gap: float
    """The usual time between them."""


class Edge(NamedTuple):
    """One way for an event to be assigned."""

    parent: int
    child: int
    share: float
    """Of the child's weight."""
    joined: Recent
    """Empty for a new track."""


class Step(NamedTuple):
    edges: list[Edge]
    """The likeliest into each child comes first."""
    tracks: list[tuple[Recent, ...]]
    """Each child's."""
    real: float
    """The probability that the event is of a new emitter, if it joins no track."""


class _Offer(NamedTuple):
    log_ratio: float
    ahead: Hypotheses
    fits: Floats
    ghost: float
    links: Links


class Association:
    """Give it the events in the order of their times. Its memory is bounded."""

    def __init__(self, count: Count, regimes: Regimes, moving: bool, beam: int = BEAM) -> None:
        self.count, self.regimes, self.moving, self.beam = count, regimes, moving, beam
        self.hypotheses, self.log_weights = list[tuple[Track, ...]]([()]), np.zeros(1)
        self.scores = np.zeros(1)
        """Of each hypothesis's best history. It ranks them: by their sum, one emitter is as likely two tracks."""
        self.fading, self.number = math.exp(-1 / MEMORY) if moving else 1.0, 0
        self._signatures = deque[Floats](maxlen=MEMORY // 2)

    def weight(self, track: Track) -> float:
        return float(track.weight * self.fading ** (self.number - track.recent[-1]))

    def rate(self, track: Track) -> float:
        """Its weight, unless so many events have passed it by that it has probably fallen silent."""
        weight, missed = self.weight(track), self.number - track.recent[-1] - 1
        if not self.moving or track.events == 1:
            return weight
        share = (len(track.recent) - 1) / (track.recent[-1] - track.recent[0] + 1)
        active = (1 - FALLS_SILENT) * (1 - share) ** missed
        return (active * weight + FALLS_SILENT * min(weight, CONCENTRATION)) / (active + FALLS_SILENT)

    def concentration(self, tracks: tuple[Track, ...]) -> float:
        if self.count == "auto":
            return CONCENTRATION
        return max(self.count - sum(1.0 if track.events > 1 else track.weight for track in tracks), SURPLUS)

    def add(self, detection: Detection) -> Step:
        """The event's likelihood has some Gaussians."""
        if not self.moving:
            detection = detection._replace(likelihood=detection.likelihood._replace(time=0.0))
        wild, signatures = detection.likelihood.p_outlier, Signatures(detection.signature, self._signatures)
        distinct = dict.fromkeys(track for tracks in self.hypotheses for track in tracks)
        offers = {track: self._offer(track, detection, signatures) for track in distinct}
        rates = {track: self.rate(track) for track in distinct}
        options: list[tuple[float, int, Track | None, float]] = []
        for parent, tracks in enumerate(self.hypotheses):
            new = self.concentration(tracks)
            total = new + sum(rates[track] for track in tracks if offers[track])
            base, born = float(self.scores[parent]) - math.log(total), (1 - wild) * new
            options.append((base + math.log(born + wild * total), parent, None, born / (born + wild * total)))
            options += [(base + offer.log_ratio, parent, own, 1.0) for own in tracks if (offer := offers[own])]
        options.sort(key=lambda option: -option[0])
        step = self._chosen(options, offers, detection)
        self.number += 1
        self._signatures.append(detection.signature)
        if sum(track.events > _DEPTH and self.weight(track) > 1 for track in self.hypotheses[0]) > MOST_EMITTERS:
            raise TooManyEmitters.of(f"The first {self.number} events are of more emitters")
        return step

    def _offer(self, track: Track, new: Detection, signatures: Signatures) -> _Offer | None:
        """What the event's joining the track would multiply a hypothesis by. None if the track has ended."""
        last, time = track.detections[-1].likelihood, new.likelihood.time
        seconds = max(time - last.time, 0.0)
        ahead = filtering.predicted(track.state, seconds, track.gap or seconds, self.regimes)
        if self.moving and self._has_ended(track, ahead, last.size):
            return None
        fits = filtering.log_fits(ahead, new, self.regimes)
        shares = np.exp(fits).sum(axis=1) + 1e-300
        speed = math.sqrt(shares @ self.regimes.speeds[ahead.regimes] ** 2 / shares.sum())
        memory = EVENTS_TO_A_TURN * (track.gap or seconds)
        gain, known, links = filtered(track.links, new.readings, time, speed, memory)
        paths, ghost = 1.0, 0.0
        # Where every path is direct, the position says all that the readings do.
        if math.isfinite(new.log_odds) and (echoes := known * max(new.likelihood.doubt, last.doubt)):
            same = math.exp(min(GHOST_TEMPER * (gain - known * new.log_odds), 200))
            paths += echoes * (_OTHER_PATHS + same - 1)
            ghost = _GHOST * new.if_repeated * echoes * same / paths * min(same, 1.0) ** 2
        ratio = paths * (shares.sum() + ghost) * signatures.ratio([each.signature for each in track.detections])
        return _Offer(math.log(self.rate(track) * ratio + 1e-300), ahead, fits, ghost, links)

    def _has_ended(self, track: Track, ahead: Hypotheses, size: float) -> bool:
        """Once it may be anywhere in the scene, nothing tells it from a new emitter."""
        if track.events == 1:
            return self.number - track.recent[-1] > _WINDOW
        likeliest = track.state.regimes[track.state.log_weights.argmax()]
        spreads = ahead.covariances[:, 0, 0] + ahead.covariances[:, 1, 1]
        spreads -= (track.state.covariances[:, 0, 0] + track.state.covariances[:, 1, 1]).max()
        return self.weight(track) < _FORGOTTEN or bool(spreads[ahead.regimes == likeliest].min() > size**2)

    def _chosen(
        self, options: list[tuple[float, int, Track | None, float]], offers: dict[Track, _Offer | None], new: Detection
    ) -> Step:
        children: dict[frozenset[Recent], int] = {}
        grown: dict[tuple[Track | None, float], Track] = {}
        hypotheses, edges, oldest = list[tuple[Track, ...]](), list[Edge](), self.number - _WINDOW
        scores, others_too = list[float](), (self.log_weights - self.scores).tolist()
        for value, parent, track, real in options:
            if (score := value - options[0][0]) < -_NEGLIGIBLE:
                break
            others = [each for each in self.hypotheses[parent] if each is not track and offers[each]]
            joined = track.recent if track else ()
            ends = (each.recent[-_DEPTH:] for each in others if each.recent[-1] > oldest)
            if (key := frozenset([(*joined, self.number)[-_DEPTH:], *ends])) not in children:
                if len(children) == self.beam:
                    continue
                children[key] = len(children)
                if (track, real) not in grown:
                    grown[track, real] = self._grown(track, offers[track] if track else None, new, real)
                if len(others) >= 2 * MOST_EMITTERS:
                    others.remove(min(others, key=self.weight))
                hypotheses.append((*others, grown[track, real]))
                scores.append(score)
            edges.append(Edge(parent, children[key], math.exp(score + others_too[parent]), joined))
        weights = np.bincount([edge.child for edge in edges], [edge.share for edge in edges])
        self.hypotheses, self.scores, self.log_weights = hypotheses, np.array(scores), np.log(weights / weights.sum())
        return Step(
            [edge._replace(share=edge.share / float(weights[edge.child])) for edge in edges],
            [tuple(track.recent for track in tracks) for tracks in self.hypotheses],
            next(real for _, _, track, real in options if track is None),
        )

    def _grown(self, track: Track | None, offer: _Offer | None, new: Detection, real: float) -> Track:
        if not (track and offer):
            links = filtered(Links(), new.readings, new.likelihood.time, 0.0, 1.0)[2]
            return Track((self.number,), (new,), filtering.born(new, self.regimes), links, 1, real, 0.0)
        seconds = max(new.likelihood.time - track.detections[-1].likelihood.time, 0.0)
        # A silence says little of the pace at which it speaks.
        gap = (
            track.gap + (min(seconds, 3 * track.gap) - track.gap) / min(track.events, RECENT) if track.gap else seconds
        )
        return Track(
            (*track.recent, self.number)[-RECENT:],
            (*track.detections, new)[-RECENT:],
            filtering.updated(offer.ahead, offer.fits, new, self.regimes, offer.ghost),
            offer.links,
            track.events + 1,
            1 + (self.weight(track) if track.events > 1 else 1.0),
            gap,
        )
