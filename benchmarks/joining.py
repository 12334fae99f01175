"""How the time to join lines grows with their number."""

from __future__ import annotations

import time

import numpy as np

import robustsp as rsp
from benchmarks.measure import Bench
from benchmarks.tables import Rows


def joining(bench: Bench) -> Rows:
    """Streets of three blocks in a square town. Each stops 20 cm short of the next."""
    import geopandas
    import shapely

    for side in (123, 195, 390):
        along, across = (each.ravel() for each in np.mgrid[0:side:3, 0:side])
        x = 100.0 * along[:, None] + [-50, 70, 190, 249.8]
        y = 100.0 * across[:, None] + [0, 2, -2, 0]
        shapes = shapely.linestrings(np.r_[x, y] + 500_000, np.r_[y, x] + 6_000_000)
        layer = geopandas.GeoDataFrame(geometry=shapes, crs="EPSG:32632").assign(oneway="no")
        start, town = time.perf_counter(), rsp.Network(layer, direction=True, join=0.5)
        seconds = time.perf_counter() - start
        if len(town.connected().arcs) < len(town.arcs):
            bench.disagreements.append(f"joining: {len(layer)} lines left a part apart")
        yield {"Lines": f"{len(layer):,}", "Pieces": f"{len(town.arcs) // 2:,}", "Seconds": seconds}
