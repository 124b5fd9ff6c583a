"""Find where a path drives over candidate segments."""

from typing import NamedTuple

import numpy as np
import shapely

from coilplan.geo.plane import distances_along, norms
from coilplan.network_build.network import LaneCandidate

_SAME_HEADING = 0.85  # the cosine of about 30 degrees
_SHORTEST_M = 1.0


class Overlap(NamedTuple):
    """`start` and `end` are shares of the path's length."""

    lane: int
    segment: int
    start: float
    end: float


_Piece = tuple[complex, complex]
"""The two ends of a straight piece of a path."""
_Span = tuple[float, float, list[int]]
"""From where to where a piece lies on a segment, in metres from its start; then the lane and the segment."""


class LaneIndex:
    def __init__(self, lanes: list[LaneCandidate]) -> None:
        pieces = [
            (index, segment, lane.reach_m, *start, *end)
            for index, lane in enumerate(lanes)
            for segment in range(len(lane.segments))
            for start, end in zip(lane.segments[segment], lane.segments[segment][1:], strict=False)
            if (start != end).any()
        ]
        table = np.array(pieces).reshape(-1, 7)
        self.owners, self.reach_m, self.starts, self.ends = (
            table[:, :2].astype(int),
            table[:, 2],
            table[:, 3:5],
            table[:, 5:],
        )
        corners = [(lane.segments.points.min(axis=0), lane.segments.points.max(axis=0)) for lane in lanes]
        boxes = np.array(corners).reshape(-1, 2, 2) + self.reach_m.max(initial=0) * np.array([[-2], [2]])
        self.west, self.south, self.east, self.north = boxes.reshape(-1, 4).T[..., None]
        self._spans: dict[_Piece, list[_Span]] = {}  # thousands of paths share the same pieces of road
        self.tree = shapely.STRtree(
            shapely.buffer(shapely.linestrings(table[:, 3:].reshape(-1, 2, 2)), self.reach_m, quad_segs=1)
        )

    def overlaps(self, points_m: np.ndarray) -> list[Overlap]:
        """In driving order; no metre of the path lies on two segments."""
        (west, south), (east, north) = (end(points_m[:-1], points_m[1:]).T for end in (np.minimum, np.maximum))
        in_box = (west <= self.east) & (east >= self.west) & (south <= self.north) & (north >= self.south)
        close = in_box.any(axis=0).nonzero()[0]  # most of a long path is near no lane
        if not len(close):
            return []
        along_m, points = distances_along(points_m), points_m[:, 0] + 1j * points_m[:, 1]
        if (length_m := along_m.item(-1)) < _SHORTEST_M:
            return []
        pieces = list(zip(points[close].tolist(), points[close + 1].tolist(), strict=True))
        if new := set(pieces).difference(self._spans):
            self._find_spans(list(new))
        spans = [
            (at_m + from_m, at_m + to_m, owner)
            for piece, at_m in zip(pieces, along_m[close].tolist(), strict=True)
            for from_m, to_m, owner in self._spans[piece]
        ]
        merged: list[list] = []
        for first_m, last_m, owner in sorted(spans):
            reached_m = merged[-1][2] if merged else 0.0
            if merged and merged[-1][0] == owner and first_m <= reached_m + 5 * _SHORTEST_M:
                merged[-1][2] = max(reached_m, last_m)
            elif last_m > reached_m + 1e-6:
                merged.append([owner, max(first_m, reached_m), last_m])
        return [
            Overlap(lane, segment, a / length_m, b / length_m)
            for (lane, segment), a, b in merged
            if b - a >= _SHORTEST_M
        ]

    def _find_spans(self, pieces: list[_Piece]) -> None:
        self._spans |= {piece: [] for piece in pieces}
        ends_m = np.array(pieces).view(float).reshape(-1, 2, 2)
        own, near = self.tree.query(shapely.linestrings(ends_m))
        starts_m, vectors_m = ends_m[own, 0], ends_m[own, 1] - ends_m[own, 0]
        lengths_m = np.maximum(norms(vectors_m), 1e-9)
        headings = vectors_m / lengths_m[:, None]
        to_start, to_end = self.starts[near] - starts_m, self.ends[near] - starts_m
        start_m, end_m = (to_start * headings).sum(axis=1), (to_end * headings).sum(axis=1)
        from_m, to_m = np.clip(start_m, 0, lengths_m), np.clip(end_m, 0, lengths_m)
        share = ((from_m + to_m) / 2 - start_m) / np.maximum(end_m - start_m, 1e-9)
        middle = to_start + (to_end - to_start) * share[:, None]
        aside_m = np.abs(middle[:, 0] * headings[:, 1] - middle[:, 1] * headings[:, 0])
        parallel = end_m - start_m > _SAME_HEADING * norms(self.ends[near] - self.starts[near])
        for at in np.flatnonzero(parallel & (aside_m <= self.reach_m[near]) & (to_m > from_m)).tolist():
            self._spans[pieces[own[at]]].append((from_m.item(at), to_m.item(at), self.owners[near[at]].tolist()))
