import base64
import math
import re

import pytest

from s2ijax.evaluation.rates import Interval
from s2ijax.files import read_tsv, write_json
from s2ijax.report import style
from s2ijax.report.page import Figure, Page, PageSection, write_page
from s2ijax.report.table import Table

NAME = "=<script>$x_{$</script>"
TABLE = Table(
    "scores",
    NAME,
    {"Subject": "", "Accuracy": ".1%", "p": "p"},
    [(NAME, Interval(2 / 3, 0.5, 0.75), 1e-5), ("b\x1b", math.nan, 0.25)],
    NAME,
)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, canvases = tmp_path_factory.mktemp("page"), []
    data = {"kind": "semi-synthetic", "fingerprint": "f" * 64, "notes": [NAME]}
    run = {"config": {"seed": 0}, "data": data, "versions": {}, "devices": ["cpu"]}
    write_json(folder / "config.json", run)

    def draw(figure):
        figure.subplots().semilogy([1, 1000], label=NAME)
        figure.legend()
        canvases.append(figure)

    blocks = [NAME, TABLE, Figure("plot", NAME, draw, NAME)]
    write_page(Page(NAME, [NAME], [PageSection(NAME, blocks), PageSection("Unused", [])]), folder)
    return folder, (folder / "report.html").read_text(encoding="utf-8"), canvases[0]


def test_text_stays_text(written):
    folder, html, _ = written
    assert "<script" not in html and "&lt;script&gt;$x_{$" in html
    assert "\n=" not in (folder / "tables/scores.tsv").read_text(encoding="utf-8")
    assert "\x1b" not in TABLE.text()


def test_the_page_needs_no_other_file(written):
    folder, html, _ = written
    links = re.findall(r'(?:src|href)="([^"]*)"', html)
    assert all(link.startswith(("data:", "#")) for link in links)
    assert base64.b64encode((folder / "figures/plot.png").read_bytes()).decode() in html
    assert (folder / "figures/plot.pdf").read_bytes().startswith(b"%PDF")
    assert "Unused" not in html


def test_the_kind_of_data_is_on_the_page_the_figure_and_the_table(written):
    folder, html, canvas = written
    assert html.index("Semi-synthetic data") < html.index('class="headline"')
    assert "Semi-synthetic data" in [text.get_text() for text in canvas.texts]
    assert read_tsv(folder / "tables/scores.tsv")[0]["Kind of data"] == "semi-synthetic"


def test_the_page_rounds_and_the_file_does_not(written):
    folder, html, _ = written
    assert "66.7% <small>50.0 to 75.0</small>" in html and "&lt; 0.001" in html
    first, second = read_tsv(folder / "tables/scores.tsv")
    assert (first["Subject"], float(first["Accuracy"]), first["Accuracy high"]) == (
        NAME,
        2 / 3,
        "0.75",
    )
    assert second["Accuracy"] == second["Accuracy low"] == "n/a"


def test_a_log_axis_has_plain_numbers(written):
    assert "100" in [label.get_text() for label in written[2].axes[0].get_yticklabels()]


def test_no_two_series_look_alike():
    looks = style.line_styles(["asae_cnn", "pooled", "tf", *(f"own{i}" for i in range(20))])
    assert len({tuple(look.values()) for look in looks.values()}) == len(looks)
    assert looks["tf"] == style.line_styles(["tf"])["tf"]
