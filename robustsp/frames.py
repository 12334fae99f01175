"""The paths of a result as rows of their network's table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustsp.network import Network, topology_of
from robustsp.sent import Sent


def rows_along(network: Network, judged: Any) -> pd.DataFrame:
    """The rows of the one path of a `Result` or an `Evaluation`."""
    topology_of(network).check_rows(network.arcs)
    arcs = judged.arcs or []
    frame = network.arcs.iloc[arcs].copy()
    if judged.arcs is None:
        return frame
    if judged._about.kind == "route":
        for name in judged.usage:
            frame[f"{name}_nominal"] = judged.worst_case[name]["nominal"][1:]
            frame[f"{name}_worst"] = judged.worst_case[name]["worst"][1:]
    if judged._about.kind == "budgeted":
        for name in judged._about.in_sets:
            own = judged.worst_case[name]
            shares = dict(zip(own["arcs"], own["fractions"], strict=True))
            frame[f"{name}_fraction"] = [shares.get(arc, 0.0) for arc in arcs]
    return frame


def rows_of_several(network: Network, paths: Mapping[str, Any]) -> pd.DataFrame:
    frames = [rows_along(network, each) for each in paths.values()]
    names = np.repeat(list(paths), list(map(len, frames)))
    return with_first_columns(pd.concat(frames), {"path": names})


def rows_of_a_model(network: Network, sent: Sent) -> pd.DataFrame:
    """Paths whose problems add no columns are taken from the table at once, unevaluated."""
    streets = sent.streets()
    frames = [] if len(streets) else [network.arcs.iloc[:0]]
    path_of_row = [streets.rows[:0]]
    for core, paths in sent.grouped(lambda core: (id(core.network), _adds_columns(core))):
        if _adds_columns(core):
            frames += [rows_along(core.network, sent.evaluation(each)) for each in paths.tolist()]
        else:
            topology_of(core.network).check_rows(core.network.arcs)
            frames.append(core.network.arcs.iloc[streets.take(paths).rows])
        path_of_row.append(paths.repeat(streets.lengths[paths]))
    order = np.concatenate(path_of_row).argsort(kind="stable")
    frame = pd.concat(frames).iloc[order]

    path = streets.path_of_entry
    columns = {"path": np.array(sent.names, dtype=object)[sent.sender[path]]}
    if sent.is_a_flow.any():
        first_of_its_sender = sent.sender.searchsorted(sent.sender)
        columns["part"] = path - first_of_its_sender[path]
    if sent.in_a_fleet.any():
        columns["amount"] = sent.amounts[path]
    return with_first_columns(frame, columns)


def _adds_columns(core: Any) -> bool:
    return core.about.kind == "route" or bool(core.about.in_sets)


def with_first_columns(frame: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    frame = frame.rename(columns={name: f"{name}_" for name in columns})
    for place, (name, values) in enumerate(columns.items()):
        frame.insert(place, name, values)
    return frame
