"""`colony app`."""

from importlib.util import find_spec

from gpu_engine.cli import options
from gpu_engine.cli.app import app
from gpu_engine.core import InputError, whole_number


@app.command("app")
def open_app(
    port: int = options.whole("N", "The port to listen on; 0 takes any that is free.", 0),
    no_browser: bool = options.switch("--no-browser", "Only print the page's address."),
    backend: str = options.BACKEND,
    threads: int | None = options.THREADS,
) -> None:
    """Forecast or assess from a page in your browser.

    Only this computer can reach the page, and nothing leaves it. Ctrl-C stops it.
    """
    if not find_spec("shiny"):
        raise InputError(
            'The page needs the extra `app`; install it from a checkout with pip install ".[app]".'
        )
    from gpu_engine.app.launch import launch
    from gpu_engine.engine import Execution

    with Execution(backend, threads):  # which checks both
        pass
    how = {"backend": backend, "threads": threads, "progress": True}
    launch(whole_number("port", port, 0, 65_535), not no_browser, how)
