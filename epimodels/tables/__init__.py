"""The one reader for every table: cases, places, links, contacts, weather.

A file in any of the `formats` becomes a grid of text, in which the table is found. Its `cells` stay
text until they are asked for as numbers or dates (`parsing`), or as periods (`time`). For a table
over time, `meaning` then gives values by period, place and stratum.
"""

from epimodels.tables.formats.archives import open_archive, read_bytes
from epimodels.tables.formats.encodings import read_text
from epimodels.tables.options import Options
from epimodels.tables.parsing.words import fold
from epimodels.tables.reading import TableSource, read_table
from epimodels.tables.table import Table
from epimodels.tables.time.periods import Periods

__all__ = [
    "Options",
    "Periods",
    "Table",
    "TableSource",
    "fold",
    "open_archive",
    "read_bytes",
    "read_table",
    "read_text",
]
