"""A model's flow diagram: boxes from left to right, and a band for each population."""

import re
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from epimodels.display.equations import hazard, strata_entered
from epimodels.display.notation import TEX
from epimodels.display.plots import FIGURE_SIZE, PALETTE, literal, styled_axes
from epimodels.language.flows import Flow, Infection
from epimodels.language.model import Model
from epimodels.translation import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches, before the diagram is shrunk to fit its axes.
_ACROSS, _DOWN, _BAND_GAP, _STUB, _BOX = 1.6, 1.15, 0.5, 0.52, np.array([0.3, 0.18])
_LONGEST_LABEL = 16  # letters and signs; beyond this, a flow shows its name
_MOST_MOVES = 2  # between strata, in one flow's label
_INK, _CONTAGION = "#39424e", PALETTE[2]
_MOST_COPIES = 10  # compartments; a model with strains and more is drawn as one strain


def legible(model: Model) -> Model:
    """The model to show: itself, or that of one strain if its copies would crowd the page."""
    is_crowded = len(model.compartments) > _MOST_COPIES or len(model.populations) > 1
    return model.strains.original if model.strains and is_crowded else model


def _positions(model: Model) -> dict[str, np.ndarray]:
    import networkx as nx

    positions, top = {}, 0.0
    for group in sorted(model.populations, key=lambda group: not group.is_host):
        graph = nx.DiGraph()
        graph.add_nodes_from(group.compartments)
        arrows = [f.ends for f in model.flows if len(f.ends) == 2 and f.source in graph]
        # An arrow that would close a loop is drawn going back.
        for source, target in sorted(arrows, key=lambda e: model.index(e[0]) > model.index(e[1])):
            if not nx.has_path(graph, target, source):
                graph.add_edge(source, target)
        columns = [sorted(names, key=model.index) for names in nx.topological_generations(graph)]
        if not graph.edges:  # side by side, the births and deaths of reservoirs have room
            columns = [[name] for name in columns[0]]
        height = max(map(len, columns))
        for x, names in enumerate(columns):
            for y, name in enumerate(names):
                row = y + (height - len(names)) / 2
                positions[name] = np.array([x * _ACROSS, top - row * _DOWN])
        top -= height * _DOWN + _BAND_GAP
    return positions


def _curve(start: np.ndarray, end: np.ndarray, bend: float) -> np.ndarray:
    """Points along an arc whose middle lies `bend` to the left of the straight line."""
    along = np.linspace(0, 1, 201)[:, None]
    left = np.array([start[1] - end[1], end[0] - start[0]]) / np.linalg.norm(end - start)
    return start + along * (end - start) + bend * left * (1 - abs(2 * along - 1) ** 2.6)


def _loop(centre: np.ndarray) -> np.ndarray:
    """Round a box's lower left corner, which other arrows seldom use."""
    angles = np.linspace(np.pi / 4, 9 * np.pi / 4, 201)
    return centre - _BOX - 0.03 + 0.13 * np.stack([np.cos(angles), np.sin(angles)], 1)


def _inside(points: np.ndarray, centre: np.ndarray, margin: float) -> np.ndarray:
    return (abs(points - centre) < _BOX + margin).all(1)


def _routes(model: Model, at: dict[str, np.ndarray]) -> list[tuple[list[Flow], np.ndarray]]:
    """The flows with the same ends share a line, which keeps clear of other boxes."""
    bundles: dict[tuple[Any, Any], list[Flow]] = defaultdict(list)
    for flow in model.flows:
        bundles[flow.source, flow.target].append(flow)
    routes = []
    loops = [at[flow.ends[0]] - [0.3, 0.55] for flow in model.flows if flow.keeps_compartment]
    taken: list[np.ndarray] = []
    for (source, target), flows in bundles.items():
        if source is None:
            points = _curve(at[target] + [0, _STUB], at[target], 0)
        elif target is None:
            points = _curve(at[source], at[source] - [0, _STUB], 0)
        elif source == target:
            points = _loop(at[source])
        else:
            others = [centre for name, centre in at.items() if name not in (source, target)]
            others += loops
            back = at[target][0] < at[source][0]
            for bend in (0, 0.45, 0.7, -0.7, 0.95, -0.95, 1.3, -1.3)[int(back) :]:
                points = _curve(at[source], at[target], bend)
                crossing = any(_inside(points, centre, 0.12).any() for centre in others)
                if not crossing and all(np.hypot(*(points[100] - mid)) > 0.3 for mid in taken):
                    break
            taken.append(points[100])
        for name in flows[0].ends:
            points = points[~_inside(points, at[name], 0.03)]
        routes.append((flows, points))
    return routes


def _label(model: Model, flows: list[Flow]) -> str:
    text = " + ".join(hazard(model, flow) for flow in flows)
    length = sum(
        1 if "_" in word else min(len(word), 3) for word in re.findall(r"[^\W\d]\w*", text)
    )
    if length > _LONGEST_LABEL or len(text) > 120:
        lines = [flow.name for flow in flows]
    else:
        lines = [f"${TEX(text)}$".replace(r"\frac", r"\dfrac")]
    for flow in flows:
        own = f"{flow.name}: " * (len(flows) > 1)
        moves = [f"{old} → {new}".strip() for old, new in strata_entered(flow)]
        moves = (
            moves
            if len(moves) <= _MOST_MOVES
            else [moves[0], tr("and {count} more", count=len(moves) - 1)]
        )
        lines += [literal(own + move) for move in moves]
        lines += [f"{own}{tr('noise')} ${TEX(str(flow.noise))}$"] if flow.noise else []
    return "\n".join(lines)


def _bounds(routes: list[tuple[list[Flow], np.ndarray]], at: dict[str, np.ndarray]) -> np.ndarray:
    points = np.concatenate([list(at.values()), *(points for _, points in routes)])
    # Labels that tell of strata or noise are taller.
    more = 0.2 * any(flow.to_stratum or flow.noise for flows, _ in routes for flow in flows)
    return np.array(
        [points.min(0) - [0.5, 0.35 + more], points.max(0) + np.array([0.8, 0.45 + more])]
    )


def diagram_size(model: Model) -> tuple[float, float]:
    """The size of figure, in inches, that suits the model."""
    at = _positions(shown := legible(model))
    width, height = np.ptp(_bounds(_routes(shown, at), at), axis=0)
    title = 0.3 * (shown is not model)
    return FIGURE_SIZE[0], min(12, height * min(1, FIGURE_SIZE[0] / width)) + title


def flow_diagram(model: Model, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a model's compartments and flows as boxes and arrows.

    Each arrow bears its rate per person, or for a birth its total. Infections and the infectious
    are red. Dashes show one population infecting another, or shedding into a reservoir. A loop
    changes people's stratum alone. A large model with strains is drawn as one of them.

    Args:
        model: The `Model` to draw.
        ax: The Matplotlib axes to draw on. With None, a new figure is made.

    Returns:
        The Matplotlib axes.
    """
    from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
    from matplotlib.path import Path

    ax = styled_axes(ax, diagram_size(model))
    if model.strains and legible(model) is not model:
        count, boxes = len(model.strains.names), len(model.compartments)
        title = tr(
            "One of {count} strains; the whole model has {boxes} compartments",
            count=count,
            boxes=boxes,
        )
        ax.set_title(title, size=9, color=_INK)
    at = _positions(model := legible(model))
    routes = _routes(model, at)
    low, high = _bounds(routes, at)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    room = np.array(ax.get_position(original=True).size) * ax.figure.bbox.size / ax.figure.dpi
    scale = min(1.2, 1.2 * (room / (high - low)).min())
    infectious = {who for f in model.flows if isinstance(f, Infection) for who, _ in f.by}
    infectious |= model.disease.infectious

    def write(point: Any, text: str, size: float, **style: Any) -> None:
        centred: dict[str, Any] = {"ha": "center", "va": "center", "color": _INK}
        ax.text(point[0], point[1], text, size=size * scale, **centred | style)

    def dashes(who: str, end: np.ndarray) -> None:
        line = _curve(at[who], end, 0)
        line = line[~_inside(line, at[who], 0.03)]
        ax.plot(*line.T, "--", color=_CONTAGION, alpha=0.4, linewidth=0.8, zorder=0)

    for name, centre in at.items():
        colour = PALETTE[0 if name in model.hosts else 3]
        colour = _CONTAGION if name in infectious else PALETTE[7] if name in model.dead else colour
        corner, (width, height) = tuple(centre - _BOX + 0.06), 2 * _BOX - 0.12
        style: dict[str, Any] = {
            "facecolor": (colour, 0.14),
            "edgecolor": colour,
            "linewidth": 1.3 * scale,
        }
        ax.add_patch(FancyBboxPatch(corner, width, height, boxstyle="round,pad=0.06", **style))
        lines = re.split(r"_(?=after_|protected$)", name)
        size = min(12 / len(lines) ** 0.6, 58 / max(map(len, lines)))
        write(centre, "\n".join(lines), size, weight="bold")
    for flows, points in routes:
        catching = [flow for flow in flows if isinstance(flow, Infection)]
        colour, middle = _CONTAGION if catching else _INK, points[len(points) // 2]
        arrow: dict[str, Any] = {
            "arrowstyle": "-|>",
            "mutation_scale": 12 * scale,
            "linewidth": scale,
        }
        line = Path(points[np.linspace(0, len(points) - 1, 2 + len(points) // 12).astype(int)])
        ax.add_patch(FancyArrowPatch(path=line, color=colour, **arrow))
        step = points[-1] - points[0]
        if flows[0].source is None:
            write(points[0] + np.array([0, 0.03]), _label(model, flows), 8.5, va="bottom")
        elif flows[0].target is None:
            write(middle + np.array([0.07, 0]), _label(model, flows), 8.5, ha="left")
        elif flows[0].keeps_compartment:
            spot = np.array([points[:, 0].max(), points[:, 1].min() - 0.03])
            write(spot, _label(model, flows), 8.5, ha="right", va="top")
        else:
            below = middle[1] < min(points[0, 1], points[-1, 1]) or step[1] < -0.1
            side = "center" if abs(step[1]) < 0.1 else "right" if step[0] > 0 else "left"
            spot = middle + np.array([0.12 * (side == "right"), -0.06 if below else 0.06])
            va = "top" if below else "bottom"
            write(spot, _label(model, flows), 8.5, ha=side, va=va, color=colour)
        for flow in catching:
            for who, _ in flow.by:
                if model.population_of(who) != model.population_of(flow.ends[0]):
                    dashes(who, middle + np.array([0, 0.42 * (at[who][1] > middle[1])]))
        if flows[0].source is None and flows[0].target in model.reservoirs:
            for who in sorted({n for flow in flows for n in flow.rate.names} & {*model.hosts}):
                dashes(who, points[0] + np.array([0, 0.2]))
    return ax
