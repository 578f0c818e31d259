"""What a table over time means: its values by period, place and stratum.

Dates or places across the columns become rows (`wide`). The `labels` that tell series apart are
found, and rows of `totals` left out. `line_lists` are counted; any other table has its `hours` made
days, its rows added up, and its `running_totals` differenced. `tallying` joins these steps, and
`summary` says what came of them. Observations, series and `surto read` all come this way.
"""

from epimodels.tables.meaning.rows import Tally
from epimodels.tables.meaning.running_totals import doubt_of_totals
from epimodels.tables.meaning.summary import account, doubt_of_side
from epimodels.tables.meaning.tallying import tally
from epimodels.tables.meaning.wide import lengthened

__all__ = ["Tally", "account", "doubt_of_side", "doubt_of_totals", "lengthened", "tally"]
