"""Keep other sites out: any page that the planner has open can send requests to this machine."""

import secrets

from flask import Flask, Response, abort, request

_OWN_PAGE = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
# The map and the report are single files with their scripts inside.
_STORED_PAGE = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; font-src data:; "
    "img-src data: https://tile.openstreetmap.org; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)


def guard(app: Flask, port: int) -> str:
    """Check every request to `app`, and return the token that one must carry to change anything."""
    token = secrets.token_urlsafe(32)
    names = ("127.0.0.1", "localhost")
    hosts = {f"{name}:{port}" for name in names} | set(names if port == 80 else ())

    @app.before_request
    def check() -> None:
        host = request.headers.get("Host", "").lower()
        if host not in hosts:  # a foreign name that resolves to this machine
            abort(403, f"This server answers only as http://127.0.0.1:{port}/. Open that address.")
        is_own = request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        if not is_own or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, f"Requests from other sites are refused. Type http://127.0.0.1:{port}/ into the address bar.")
        given = request.headers.get("X-Coilplan-Token", "")
        if request.method not in ("GET", "HEAD") and not secrets.compare_digest(given.encode(), token.encode()):
            abort(403, "This page is from an earlier start of the server. Reload it; your changes are kept.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        is_stored = request.endpoint == "stored_file"
        response.headers["Content-Security-Policy"] = _STORED_PAGE if is_stored else _OWN_PAGE
        response.headers["X-Frame-Options"] = "SAMEORIGIN" if is_stored else "DENY"
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cross-Origin-Resource-Policy"] = "same-origin"
        # OpenStreetMap's tile server refuses requests without a referrer. It learns the origin, and no path.
        response.headers["Referrer-Policy"] = "strict-origin-when-cross-origin"
        response.headers["Cache-Control"] = "no-store"
        return response

    return token
