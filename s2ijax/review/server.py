"""The viewer's web application. It answers only to its token, and only under a local name."""

import hmac
import io
import json
import secrets
import struct
import tempfile
from pathlib import Path
from typing import Any

import flask
import numpy as np
from flask import Response, g, request

from s2ijax.errors import InputError
from s2ijax.files import plain, read_json, readable, write_json
from s2ijax.review import exports, index, page, places
from s2ijax.review.decisions import checked, reader_name
from s2ijax.review.desk import Desk
from s2ijax.review.outcome import agreement
from s2ijax.review.recording import Filters, Sheet, read_sheet, relocate
from s2ijax.review.shelf import OpenScan, Shelf
from s2ijax.review.sleep import is_stage

_LONGEST_PAGE = 60.0
_LOWEST_FILTER = 0.05
_POLICY = (
    "default-src 'none'; script-src 'nonce-{}'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

routes = flask.Blueprint("viewer", __name__)


def application(shelf: Shelf, token: str, ticket: str | None = None) -> flask.Flask:
    """The viewer of some scans.

    Args:
        shelf: The scans.
        token: What every address must hold.
        ticket: It leads to the token once. A browser is started with it, because other users of a
            machine can read a command line.

    Returns:
        A WSGI application.
    """
    app = flask.Flask(__name__, static_folder=None)
    # Any port is allowed, since ssh may forward another.
    app.config.update(TRUSTED_HOSTS=["127.0.0.1", "localhost"], MAX_CONTENT_LENGTH=64 * 2**20)
    tickets = [ticket] if ticket else []

    def holds(name: str, secret: str) -> bool:
        return hmac.compare_digest(request.args.get(name, "").encode(), secret.encode())

    @app.before_request
    def admit() -> Any:
        g.shelf, g.token, g.nonce = shelf, token, secrets.token_urlsafe(12)
        if request.routing_exception:
            return None
        if tickets and holds("ticket", tickets[0]):
            tickets.clear()
            return flask.redirect(f"/?token={token}")
        if not holds("token", token):
            return _text("Open the address that `s2ijax review` printed, with its token.", 403)
        return None

    @app.after_request
    def guard(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = _POLICY.format(g.nonce)
        response.headers["Cache-Control"] = "no-store"
        response.headers["Referrer-Policy"] = "no-referrer"
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    app.register_error_handler(InputError, lambda error: _text(readable(error), 400))
    app.register_blueprint(routes)
    return app


@routes.get("/")
def _index() -> str:
    reader = reader_name(name) if (name := request.args.get("reader")) else ""
    rows, findings = g.shelf.rows(), {}
    for row in rows if reader else ():
        findings[row["recording"]] = g.shelf.finding(row["recording"], reader)
    served = {"token": g.token, "reader": reader, "findings": findings, "nonce": g.nonce}
    return index.index_page(rows, [], served)


@routes.get("/scan")
def _scan() -> Response:
    opened, reader = _opened(), ""
    opened.find_files()
    scan, original = opened.scan, opened.original
    if request.args.get("reader"):
        desk = _desk()
        reader, desk.problem = desk.log.reader, ""
        desk.log.actions()  # A damaged file is reported before anyone starts to work.
        desk.conclude_soon()
    # The page's own excerpts stand in for a recording that is away.
    packed = scan.packed(
        set(scan.data["tracks"]) & {"spread"} if original else {*scan.data["tracks"]}
    )
    data = scan.data | {
        "name": request.args["scan"],
        "key": scan.digest,
        "tracks": {kind: scan.data["tracks"][kind] for kind in packed},
        "served": {"token": g.token, "reader": reader, "preferences": _preferences()},
    }
    if original:
        data |= original.layout() | ({} if opened.estimate else {"contacts": []})
    if original and opened.sleep:  # The stages have their own lane, and would bury the rest.
        data["annotations"] = [note for note in data["annotations"] if not is_stage(note[2])]
    sleep = opened.sleep and opened.sleep.summary(page.judged_time(scan.data))
    about = scan.about | {"sleep": sleep}
    return Response(page.rendered(plain(data), about, packed, g.nonce, opened.problems))


@routes.get("/signals")
def _signals() -> Response:
    """The length of a JSON list of tracks, that list, and then each track's float32 rows."""
    opened = _opened()
    start, stop = _number("start", 0, opened.scan.data["duration"]), _number("stop", 0, np.inf)
    filters = Filters(*(_number(name, 0, np.inf) for name in Filters._fields))
    if not start <= stop <= start + _LONGEST_PAGE or any(0 < f < _LOWEST_FILTER for f in filters):
        raise InputError(
            f"Ask for up to {_LONGEST_PAGE:g} s, and filters from {_LOWEST_FILTER} Hz."
        )
    if not (original := opened.original):
        raise InputError("The recording has moved. Load this page again to give its new place.")
    channels = request.args.getlist("channel", int)
    if not all(0 <= channel < len(original.source.channels) for channel in channels):
        raise InputError("The recording has no such channel.")
    sheets: dict[str, Sheet] = {"scalp": original.electrodes(start, stop, filters)}
    sheets |= {str(c): original.channel(c, start, stop, filters) for c in channels}
    if estimate := opened.estimate:
        contacts = range(len(estimate.channels))
        sheets["estimate"] = read_sheet(estimate, contacts, start, stop, Filters())
    listed = json.dumps([[kind, s.first, s.sfreq, *s.values.shape] for kind, s in sheets.items()])
    head = listed.encode() + b" " * (-len(listed) % 4)
    rows = b"".join(sheet.values.astype("<f4").tobytes() for sheet in sheets.values())
    return Response(struct.pack("<I", len(head)) + head + rows, mimetype="application/octet-stream")


@routes.route("/review", methods=["GET", "POST"])
def _review() -> Response:
    """Save any decisions that are sent. Answer with what the page does not know yet."""
    desk = _desk()
    if request.method == "POST":
        desk.decide(checked(request.get_json()))
    news: dict[str, Any] = {
        "actions": desk.log.actions(int(_number("actions", 0, np.inf))),
        "searching": desk.searching,
        "notice": desk.notice,
        "problem": desk.problem,
        "revision": desk.revision(),
    }
    if news["revision"] != request.args.get("revision"):
        listed, foci = desk.listing()
        news["reviewed"] = page.with_maps(desk.result()["foci"])
        if any("like" in focus for focus in foci):
            news |= {"candidates": page.packed_columns(listed), "foci": page.with_maps(foci)}
    return _json(news)


@routes.post("/search")
def _search() -> Response:
    desk = _desk()
    desk.search(_number("onset", 0, desk.scan.data["duration"]))
    return _json({})


@routes.get("/agreement")
def _agreement() -> Response:
    log = _desk().log
    mine, theirs = log.decisions(), {other.reader: other.decisions() for other in log.others()}
    return _json([{"reader": r, "decisions": d, **agreement(mine, d)} for r, d in theirs.items()])


@routes.get("/export/<any(tsv, edf, txt):kind>")
def _export(kind: str) -> Response:
    opened, desk = _opened(), _desk()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"reviewed.{kind}")
        if kind == "tsv":
            exports.write_table(path, desk.events(), desk.log, desk.scan.data["kind"])
        elif kind == "txt":
            exports.write_annotations(path, desk.events())
        else:
            source = opened.original.source if opened.original else opened.estimate
            exports.write_edf(path, desk.events(), source.meas_date if source else None)
        return flask.send_file(io.BytesIO(path.read_bytes()), "application/octet-stream")


@routes.post("/place")
def _place() -> Response:
    relocate(_opened().scan, str(request.get_json()))
    return _json({})


@routes.post("/preferences")
def _keep_preferences() -> Response:
    try:
        write_json(places.folder() / "viewer.json", {"preferences": request.get_json()})
    except OSError as error:
        raise InputError(f"Your montages and filters cannot be kept: {error.strerror}.") from error
    return _json({})


def _preferences() -> Any:
    try:
        return read_json(places.folder() / "viewer.json")["preferences"]
    except (InputError, KeyError):
        return {}


def _opened() -> OpenScan:
    if not (opened := g.shelf.open(request.args.get("scan", ""))):
        flask.abort(_text("The folder holds no such scan. Go back to the index.", 404))
    return opened


def _desk() -> Desk:
    return g.shelf.desk(_opened(), reader_name(request.args.get("reader", "")))


def _number(name: str, least: float, most: float) -> float:
    value = request.args.get(name, 0.0, float)
    if not (least <= value <= most and np.isfinite(value)):
        raise InputError(f"The {name} must be a number from {least:g} to {most:g}.")
    return value


def _json(content: Any) -> Response:
    return Response(json.dumps(plain(content)), mimetype="application/json")


def _text(message: str, status: int) -> Response:
    return Response(message, status, mimetype="text/plain")
