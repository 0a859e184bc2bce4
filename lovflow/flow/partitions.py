"""Tables that are cut into partitions of the LOV, so that no task needs all of their rows.

The approaches are ordered by σ, so a partition is a range of rows. The method judges a point by its neighbours in its
return, and those are never farther away than the next virtual asteroid. So a task that also reads a few virtual
asteroids on either side of its partition judges its own points exactly as if it saw the whole table.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lovflow.orbits.constants import Floats, Mask
from lovflow.tables.datasets import to_rows
from lovflow.tables.rows import APPROACH, ApproachRow, Row, Rows, dtype_of_columns, join

_MARGIN = 4  # virtual asteroids: a short return has three, and its new points reach to the next


class Partition(NamedTuple):
    """Partition `number` of `total`, counted from 0. It has the points with `low <= va_index < high`."""

    number: int
    total: int
    low: int
    high: int

    @staticmethod
    def of(number: int, total: int, virtual_asteroids: int) -> "Partition":
        """Return one of some equal partitions. None is narrower than a margin, so only neighbours share rows."""
        width = max(_MARGIN, -(-virtual_asteroids // total))
        return Partition(number, total, 1 + number * width, 1 + (number + 1) * width)

    def holds(self, va_index: Floats) -> Mask:
        return (self.low <= va_index) & (va_index < self.high)

    def own_jobs(self, jobs: Rows) -> Rows:
        """Return the jobs that lie in this partition, in an order that is the same for any number of partitions."""
        jobs = jobs[self.holds(jobs["va_index"])]
        return jobs[np.argsort(np.floor(jobs["va_index"]), kind="stable")]


def equal_share(jobs: Rows, partition: Partition, fewest: int) -> Rows:
    """Return one task's share of jobs that are not tied to the partitions. A share has at least `fewest` of them.

    Its jobs are neighbours in `va_index`, and so meet the planets together. Those with the same whole `va_index` are
    never parted. The shares in their order give the same sequence of jobs for any number of tasks.
    """
    jobs = jobs[np.argsort(np.floor(jobs["va_index"]), kind="stable")]
    interval, size = np.floor(jobs["va_index"]), max(fewest, -(-len(jobs) // partition.total))
    shares = np.split(jobs, np.searchsorted(interval, interval[size::size]))
    return shares[partition.number] if partition.number < len(shares) else jobs[:0]


class RowSource(Protocol):
    """Rows that can be read when they are needed. In a run they are `lovflow.store.stored_rows.StoredRows`."""

    def __len__(self) -> int: ...

    def read(self, columns: Sequence[str] | None = None, part: slice = ...) -> Rows:
        """Return the rows of a slice, with all columns or at least the named ones. They must not be changed."""


@dataclass(frozen=True, eq=False)
class RowsInMemory:
    """Rows that a task has just computed, or that belong to `lovflow.stages`, which has no store."""

    rows: Rows

    def __len__(self) -> int:
        return len(self.rows)

    def read(self, columns: Sequence[str] | None = None, part: slice = slice(None)) -> Rows:
        return self.rows[part]


@dataclass(frozen=True, eq=False)
class RowsInDataset:
    """The table `approaches` of a result, which may be lazy."""

    table: xr.Dataset

    def __len__(self) -> int:
        return self.table.sizes["approach"]

    def read(self, columns: Sequence[str] | None = None, part: slice = slice(None)) -> Rows:
        return to_rows(self.table.isel(approach=part), dtype_of_columns(APPROACH, columns))


@dataclass(frozen=True, eq=False)
class Block(Generic[Row]):
    """The rows of one partition. Those near its two ends also stand apart, so that its neighbours read only them."""

    rows: RowSource
    first_edge: RowSource
    last_edge: RowSource

    @staticmethod
    def of(rows: NDArray[Row], partition: Partition | None = None) -> "Block[Row]":
        """Return a block of rows in memory. Without a partition its edges are empty, and no neighbour reads it."""
        first, last = rows[:0], rows[:0]
        if partition:
            first = rows.compress(rows["va_index"] < partition.low + _MARGIN)
            last = rows.compress(rows["va_index"] >= partition.high - _MARGIN)
        return Block(RowsInMemory(rows), RowsInMemory(first), RowsInMemory(last))


class Window(NamedTuple, Generic[Row]):
    """The rows of one partition, between the nearest rows of its two neighbours."""

    rows: NDArray[Row]
    first_row: int  # the number that the first of them has in the whole table


@dataclass(frozen=True, eq=False)
class Partitioned(Generic[Row]):
    """A handle to a table that has a block for each partition. Tasks pass it on, and read only the rows they need."""

    blocks: tuple[Block[Row], ...] = ()

    def __len__(self) -> int:
        return sum(len(block.rows) for block in self.blocks)

    def read(self, partition: Partition) -> NDArray[Row]:
        """Return the rows of one partition."""
        return self.blocks[partition.number].rows.read()

    def window(self, partition: Partition) -> Window[Row]:
        """Return the rows of one partition, with a margin of rows from each of its neighbours."""
        earlier, later = self.blocks[: partition.number], self.blocks[partition.number + 1 :]
        own = self.read(partition)
        before = earlier[-1].last_edge.read() if earlier else own[:0]
        after = later[0].first_edge.read() if later else own[:0]
        return Window(join(own.dtype, [before, own, after]), sum(len(block.rows) for block in earlier) - len(before))

    def each_block(self, columns: Sequence[str] | None = None) -> Iterator[NDArray[Row]]:
        """Yield the rows of one block after the other, with all columns or at least the named ones."""
        return (block.rows.read(columns) for block in self.blocks)

    def read_range(self, first_row: int, end_row: int) -> list[NDArray[Row]]:
        """Return the rows of a range of the whole table, as a piece from each block that has some of them."""
        pieces = []
        for block in self.blocks:
            if max(first_row, 0) < min(end_row, len(block.rows)):
                pieces.append(block.rows.read(part=slice(max(first_row, 0), end_row)))
            first_row, end_row = first_row - len(block.rows), end_row - len(block.rows)
        return pieces

    @property
    def bytes_in_memory(self) -> int:
        return sum(block.rows.rows.nbytes for block in self.blocks if isinstance(block.rows, RowsInMemory))


Approaches = Partitioned[ApproachRow]
