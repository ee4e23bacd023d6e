"""Plain tables on stdout."""

from collections.abc import Iterable, Sequence


def readable(value: float) -> str:
    """Three significant figures, or the whole number if that is longer."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: bool = True) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, title in enumerate(header):
        justify_right = numeric and place > 0
        table.add_column(title, justify="right" if justify_right else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 240  # a file or a pipe wants each row on one line
    console.print(table)
