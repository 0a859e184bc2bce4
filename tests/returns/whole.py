"""The steps that work stretch by stretch, on one table that holds everything."""

import numpy as np

from lovflow.returns import table
from lovflow.returns.table import Cuts, Grouped
from lovflow.tables.codes import Layer
from lovflow.tables.rows import NO_RETURN


def group_sweep(approaches, grid):
    rows = approaches.copy()
    rows["shower"], labels = table.label_points(rows, rows["va_index"])
    rows["return_id"] = NO_RETURN
    returns = table.drafts_of(rows, labels, Layer.SWEEP, grid).returns
    for label in table.LABELS.values():
        rows[label] = labels
    return Grouped(rows, table.appended(returns[:0], returns))


def merge(grouped, attempts, added, layer):
    rows, cuts = np.concatenate([grouped.approaches, added]), Cuts.of(attempts)
    rows = rows[table.table_order(rows)]
    drafts = table.drafts_of(rows, cuts.keys(rows), layer, np.zeros(1))
    returns = table.appended(grouped.returns, cuts.parts(drafts, grouped.returns))
    return Grouped(table.relabelled(rows, cuts.keys(rows), drafts.keys, returns, layer), returns)
