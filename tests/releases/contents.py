"""What a stored object holds, as JSON that does not depend on how a library keeps it."""

import hashlib

import numpy as np
import pandas as pd


def of_array(values):
    values = np.asarray(values)
    if values.dtype.kind == "M":
        kind, text = "dates", values.astype("datetime64[s]").astype(str).tolist()
    elif values.dtype.kind in "OUT":
        kind, text = "text", ["" if pd.isna(value) else str(value) for value in values.ravel()]
    else:
        kind, text = "numbers", [float(value).hex() for value in values.ravel()]
    return f"{kind} {values.shape} {hashlib.sha256(repr(text).encode()).hexdigest()[:16]}"


def _attributes(attrs):
    return {name: np.asarray(value).ravel().tolist() for name, value in sorted(attrs.items())}


def of_dataset(dataset):
    found = {"attributes": _attributes(dataset.attrs)}
    for name, variable in dataset.variables.items():
        found[f"{name}({', '.join(variable.dims)})"] = of_array(variable.values)
        if variable.attrs:
            found[f"{name} attributes"] = _attributes(variable.attrs)
    return found


def of_table(table):
    return {str(name): of_array(column) for name, column in table.reset_index().items()}


def of_fit(fit):
    return {
        "facts": [fit.method, fit.log_likelihood, fit.aic, list(fit.faults), fit.seed],
        "left_out": sorted(fit.left_out),
        "diagnostics": sorted(fit.diagnostics),
        **{name: of_table(getattr(fit, name)) for name in ("estimates", "rows")},
        **{name: of_dataset(getattr(fit, name)) for name in ("best", "draws", "sample_stats")},
    }


def of_graph(graph):
    graph = graph.to_networkx()
    edges = [[*sorted(map(str, ends)), weight] for *ends, weight in graph.edges(data="weight")]
    return {"nodes": sorted(map(str, graph)), "edges": sorted(edges)}


def missing(released, today, where=""):
    """What the release held and today's lacks or changes. Today's may hold more."""
    if isinstance(released, dict) and isinstance(today, dict):
        return [
            loss
            for key, value in released.items()
            for loss in missing(value, today.get(key, "nothing"), f"{where}/{key}")
        ]
    return [] if released == today else [f"{where}: {released} became {today}"]
