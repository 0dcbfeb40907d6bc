"""The templates of the review pages, which extend those of the reports."""

import jinja2

from s2ijax.report import html

TEMPLATES = html.TEMPLATES.overlay(
    loader=jinja2.ChoiceLoader([jinja2.PackageLoader(f"s2ijax.{p}") for p in ("review", "report")])
)
