"""Take the README's picture of the review page: python docs/images/review.py

The shipped model scans the simulated example. It needs Playwright, and chromium on the path.
"""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from s2ijax.experiments.detect import detect_files
from s2ijax.simulation.planting.example import write_example

LAPTOP = {"width": 1366, "height": 680}


def screenshot(page_file: Path) -> bytes:
    """The top of the page, down to the end of the reader."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport=LAPTOP, device_scale_factor=1.25)
        page.goto(page_file.as_uri())
        reader = page.locator("#reader").bounding_box()
        height = reader["y"] + reader["height"] + 6
        return page.screenshot(full_page=True, clip={**LAPTOP, "x": 0, "y": 0, "height": height})


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_example(recording := folder / "simulated.edf")
        detect_files(None, [recording], folder, None, {})
        picture = Image.open(io.BytesIO(screenshot(folder / "simulated_review.html")))
    # A palette keeps the file small.
    reduced = picture.convert("RGB").quantize(
        256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE
    )
    reduced.save(Path(__file__).with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    main()
