"""What a table over time means: its values by period, place and stratum.

Dates or places across the columns become rows (`wide`). `line_lists` are counted. Any other table
gets a `survey`, which finds the `labels` of its series and leaves out rows of `totals`; then its
`hours` become days, its `running_totals` are differenced and its `sums` made. `tallying` joins
the steps, and `summary` says what came of them. Observations, series and `surto read` all use it.
"""

from epimodels.tables.meaning.rows import Tally
from epimodels.tables.meaning.running_totals import doubt_of_totals
from epimodels.tables.meaning.summary import account, doubt_of_side
from epimodels.tables.meaning.tallying import tally
from epimodels.tables.meaning.wide import lengthened

__all__ = ["Tally", "account", "doubt_of_side", "doubt_of_totals", "lengthened", "tally"]
