"""Working a review page as its reader does."""

from s2ijax.files import read_tsv


def settled(page):
    """The page, once it has done all that it was asked to."""
    page.wait_for_selector("body:not([aria-busy=true])")
    return page


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    settled(page)


def download(page, button, path):
    with page.expect_download() as started:
        page.click(button)
    started.value.save_as(path)
    return path


def export(page, path):
    """The review of each event in the exported table, by its onset."""
    rows = read_tsv(download(page, "#export-tsv", path))
    return {float(row["onset"]): row["review"] for row in rows}
