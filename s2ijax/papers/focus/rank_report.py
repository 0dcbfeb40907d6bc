"""A recording's contacts in order of their probability of being focal: a table and a plot."""

from collections.abc import Mapping

import matplotlib.figure
import numpy as np
from jaxtyping import Float

from s2ijax.report import style
from s2ijax.report.page import Figure
from s2ijax.report.table import Table

Contacts = Mapping[str, Float[np.ndarray, " segments"]]


def ranking_table(name: str, contacts: Contacts, origin: str) -> Table:
    """Each contact's mean over its segments. `origin` says what the model was trained on."""
    ranked = sorted(contacts.items(), key=lambda item: -item[1].mean())
    columns = {"rank": "d", "contact": "", "probability": ".3f", "std": ".3f", "segments": "d"}
    rows = []
    for rank, (contact, scores) in enumerate(ranked, 1):
        spread = scores.std(ddof=1) if len(scores) > 1 else None
        rows.append((rank, contact, scores.mean(), spread, len(scores), origin))
    return Table(name, "Probability of being focal", {**columns, "trained_on": ""}, rows)


def ranking_figure(table: Table, contacts: Contacts, origin: str) -> Figure:
    """A bar for each contact of `table`, with a dot for each of its segments."""
    names = [row[1] for row in table.rows]

    def draw(figure: matplotlib.figure.Figure) -> None:
        axes = figure.subplots()
        axes.barh(range(len(names)), [contacts[n].mean() for n in names], color=style.SKY)
        rows = np.repeat(range(len(names)), [len(contacts[name]) for name in names])
        axes.plot(np.concatenate([contacts[n] for n in names]), rows, "k.", ms=2, clip_on=False)
        axes.set_yticks(range(len(names)), names)
        axes.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
        axes.set_xlabel("Probability of being focal (bar: mean, dots: segments)")
        axes.set_title(f"Model trained on: {origin}. For research only.", loc="left")
        axes.grid(axis="x")

    return Figure(table.name, table.title, draw, height=1.0 + 0.15 * len(names))
