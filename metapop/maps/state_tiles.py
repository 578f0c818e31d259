"""Brazil's states as tiles, for a map that needs no coordinates."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from epimodels.display import plots
from epimodels.tables import fold

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The column and row of each.
_TILES = {
    ("RR", "Roraima"): (1, 0),
    ("AP", "Amapá"): (2, 0),
    ("AM", "Amazonas"): (1, 1),
    ("PA", "Pará"): (2, 1),
    ("MA", "Maranhão"): (3, 1),
    ("CE", "Ceará"): (4, 1),
    ("RN", "Rio Grande do Norte"): (5, 1),
    ("AC", "Acre"): (0, 2),
    ("RO", "Rondônia"): (1, 2),
    ("TO", "Tocantins"): (2, 2),
    ("PI", "Piauí"): (3, 2),
    ("PE", "Pernambuco"): (4, 2),
    ("PB", "Paraíba"): (5, 2),
    ("MT", "Mato Grosso"): (1, 3),
    ("GO", "Goiás"): (2, 3),
    ("BA", "Bahia"): (3, 3),
    ("SE", "Sergipe"): (4, 3),
    ("AL", "Alagoas"): (5, 3),
    ("MS", "Mato Grosso do Sul"): (1, 4),
    ("DF", "Distrito Federal"): (2, 4),
    ("MG", "Minas Gerais"): (3, 4),
    ("ES", "Espírito Santo"): (4, 4),
    ("SP", "São Paulo"): (2, 5),
    ("RJ", "Rio de Janeiro"): (3, 5),
    ("PR", "Paraná"): (1, 5),
    ("SC", "Santa Catarina"): (1, 6),
    ("RS", "Rio Grande do Sul"): (1, 7),
}
_STATES = {fold(spelling): state for state in _TILES for spelling in state}


def are_states(names: Iterable[str]) -> bool:
    """All but one, such as an export's row for cases of no known place. Other countries share a few
    of the abbreviations, and hardly ever all of a list."""
    known = [fold(name) in _STATES for name in names]
    return sum(known) >= max(len(known) - (len(known) > 10), 3)


def plot_shares(percents: pd.Series, label: str, *, ax: "Axes | None" = None) -> "Axes":
    """States with no value are left blank."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.patches import Rectangle

    ax, scale = plots.styled_axes(ax), ScalarMappable(cmap="viridis")
    scale.set_clim(0, 100)
    values = {_STATES.get(fold(str(name))): value for name, value in percents.items()}
    for state, (x, y) in _TILES.items():
        value = values.get(state)
        face = "white" if value is None else scale.to_rgba(value)
        ax.add_patch(Rectangle((x - 0.47, -y - 0.47), 0.94, 0.94, facecolor=face, ec="#b5bcc4"))
        text = state[0] if value is None else f"{state[0]}\n{value:.0f}"
        ink = "white" if value is not None and value < 60 else "black"
        ax.text(x, -y, text, ha="center", va="center", fontsize=9, color=ink)
    ax.figure.colorbar(scale, ax=ax, shrink=0.6, label=plots.literal(label))
    ax.set(xlim=(-0.5, 5.5), ylim=(-7.5, 0.5), aspect=1)
    ax.set_axis_off()
    return ax
