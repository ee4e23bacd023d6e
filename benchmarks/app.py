"""How long the page takes to redraw after a slider moves, in Chromium, on the bundled terns.

python -m benchmarks.app

It needs the extra `test-slow` and Debian's chromium.
"""

import shutil
import statistics
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.app.visit import OFFLINE, App, Visit
from tests.clusters import Processes

# From letting go of the slider until the new picture has been decoded.
MOVE = """async ([id, value]) => {
    const picture = () => document.querySelector(".tab-pane.active .answer img");
    const slider = document.getElementById(id), before = picture()?.src, began = performance.now();
    slider.value = value;
    slider.dispatchEvent(new Event("change"));
    while (picture()?.src === before) await new Promise(done => setTimeout(done, 5));
    await picture().decode();
    return (performance.now() - began) / 1000;
}"""


def measure(visit, tab, slider, values):
    """The first move is not counted, since it may compile the model."""
    visit.open(tab)
    if slider != "deaths":
        visit.answer("Save this")
    seconds = [visit.page.evaluate(MOVE, [f"{slider}_slider", x]) for x in values][1:]
    print(
        f"| {tab} | {statistics.median(seconds):.2f} | {min(seconds):.2f} to {max(seconds):.2f} |"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        processes = Processes(Path(folder))
        try:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
            visit = Visit(browser.new_page(), App(processes).address, Path(folder))
            visit.open("Forecast")
            visit.press("Make the forecast")
            visit.answer("a random walk at forecasting")
            print("| Slider | Median seconds | Range |")
            measure(visit, "Forecast", "years", [20, 30, 15, 35, 20, 30, 25])
            measure(visit, "Impact", "deaths", range(70, 560, 70))
            measure(visit, "Tipping map", "risk", range(10, 80, 10))
            visit.open("Assessment")
            visit.choose("Species", "Black-legged kittiwake")
            visit.fill({"Count": 9200, "Year of the count": 2025, "Deaths a year": 5})
            visit.fill({"First year of impact": 2030, "Last year of impact": 2064})
            measure(visit, "Assessment", "scenario1_deaths", range(20, 160, 20))
        finally:
            processes.close()
