"""Sentences and plain tables on stdout."""

from gpu_engine.present.blocks import Blocks, Table


def print_blocks(blocks: Blocks) -> None:
    for place, block in enumerate(blocks):
        print(end="\n" * bool(place))
        if isinstance(block, Table):
            print_table(block)
        else:
            print(block)


def print_table(given: Table) -> None:
    from rich import box, table
    from rich.console import Console

    shown = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, title in enumerate(given.header):
        shown.add_column(
            title, justify="right" if given.numeric and place else "left", overflow="fold"
        )
    for row in given.rows:
        shown.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 240  # a file or a pipe wants each row on one line
    console.print(shown)
