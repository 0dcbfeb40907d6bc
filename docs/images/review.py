"""Take the README's picture of the viewer: python docs/images/review.py

The shipped model scans the simulated example. It needs Playwright, and chromium on the path.
"""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from s2ijax.experiments.detect import detect_files
from s2ijax.simulation.planting.example import write_example

LAPTOP = {"width": 1366, "height": 680}
LAUNCH = Path(__file__).parents[2] / "launch.py"


def screenshot(index: str) -> bytes:
    """The top of the recording's page, down to the end of the reader."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport=LAPTOP, device_scale_factor=1.25)
        page.goto(index)
        page.click("tbody a")
        page.wait_for_selector("body[aria-busy=false]")
        reader = page.locator("#reader").bounding_box()
        height = reader["y"] + reader["height"] + 6
        return page.screenshot(full_page=True, clip={**LAPTOP, "x": 0, "y": 0, "height": height})


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_example(recording := Path(name, "simulated.edf"))
        detect_files(None, [recording], Path(name), None, {})
        command = [sys.executable, LAUNCH, "review", name, "--nobrowser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                picture = Image.open(io.BytesIO(screenshot(server.stdout.readline().strip())))
            finally:
                server.kill()
    # A palette keeps the file small.
    reduced = picture.convert("RGB").quantize(
        256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE
    )
    reduced.save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
