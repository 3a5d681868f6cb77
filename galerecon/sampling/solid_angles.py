"""Each of many directions' share of the sphere."""

import numpy as np

from galerecon.sampling.pieces import pieces

_SAME_DIRECTION = 1e-4  # radians; well above the rounding of float32 coordinates
_JITTER = 1e-6  # radians: four points on one circle, as on any grid, would slow the hull down tenfold
MOST_CELLS = 400_000  # which bounds the time and memory of the hull


def solid_angles(directions: np.ndarray, resolution: float) -> np.ndarray:
    """The areas of the Voronoi cells of unit vectors `(point, 3)`. Repeats share equally, which averages their noise.

    Where the points are far closer than `resolution` radians, neighbours are pooled first. The edge of a gap that is
    far wider than the rest stands for it only as far as the resolution: its whole weight would draw streaks.
    """
    group = _groups(directions, _SAME_DIRECTION)
    if group.max() > min(MOST_CELLS, 12 * np.pi / (resolution / 3) ** 2):
        # A sphere cuts about 6 pi / side^2 cubes of a grid.
        group = _groups(directions, max(resolution / 3, np.sqrt(12 * np.pi / MOST_CELLS)))
    members = np.bincount(group)
    if len(members) < 4:
        return 4 * np.pi / (len(members) * members[group])
    centres = np.stack([np.bincount(group, along) for along in directions.T], axis=1) / members[:, None]
    centres += _JITTER * np.random.default_rng(0).normal(size=centres.shape)
    areas = _voronoi_areas(centres / np.linalg.norm(centres, axis=1, keepdims=True))
    usual = np.quantile(areas, 0.8)
    return (np.clip(areas, 1e-3 * usual, max(4 * usual, resolution**2)) / members)[group]


def _groups(directions: np.ndarray, side: float) -> np.ndarray:
    """Numbers, from 0, for the cubes of that side in which the points lie."""
    cubes = np.rint(directions / side).astype(np.int64)
    return np.unique(cubes @ (int(2 / side) + 3) ** np.arange(3), return_inverse=True)[1]


def _voronoi_areas(points: np.ndarray) -> np.ndarray:
    """The hull's facets are Delaunay's triangles, and their normals are the corners of Voronoi's cells."""
    from scipy.spatial import ConvexHull

    hull, areas = ConvexHull(points), np.zeros(len(points))
    for some in pieces(len(hull.simplices), 1):
        triangles, corner = hull.simplices[some], hull.equations[some, None, :3]
        a = points[triangles]
        b = np.roll(a, -1, axis=1)
        # The signed triangle between an edge and the corner belongs half to each end of the edge.
        volumes = np.sum(np.cross(a, b) * corner, axis=2)
        volumes *= np.sign(volumes.sum(axis=1, keepdims=True))
        halves = np.arctan2(volumes, 1 + np.sum(a * b + (a + b) * corner, axis=2))
        np.add.at(areas, triangles, halves + np.roll(halves, 1, axis=1))
    return areas
