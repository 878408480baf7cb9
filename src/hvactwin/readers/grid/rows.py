"""Which rows of a grid's table count, and what they are called."""

import numpy as np

from hvactwin.readers.tabular.table import Table


def in_service(table: Table) -> Table:
    return table.take(np.flatnonzero(~(table.numbers("status", 1) <= 0)))


def row_names(table: Table, prefix: str) -> list[str]:
    """The column ``name``, or else the prefix with each row's number."""
    return table.names("name") if "name" in table else [f"{prefix}{row + 1}" for row in range(len(table))]
