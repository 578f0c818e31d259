"""A model as mathematics and as a picture."""

from epimodels.display.diagram import flow_diagram
from epimodels.display.equations import latex

__all__ = ["flow_diagram", "latex"]
