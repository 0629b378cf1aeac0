"""What the printed tables share."""

import math

from rich import box
from rich.table import Table


def new_table(*titles: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for title in titles:
        table.add_column(title, justify="right")
    return table


def shown(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)
