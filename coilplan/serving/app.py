"""The addresses that the page talks to."""

from typing import Any

from flask import Flask, Response, abort, jsonify, render_template, request, send_file
from werkzeug.exceptions import HTTPException

from coilplan.case_studies.staleness import digest_of
from coilplan.case_studies.study import Study, load_study
from coilplan.errors import CoilplanError
from coilplan.serving import form
from coilplan.serving.guards import guard
from coilplan.serving.runner import Runner
from coilplan.serving.scenarios import OWN, Scenario, command_of

_PAGES = ("map.html", "report.html")
_DOWNLOADS = {"layout.geojson": "application/geo+json", "plan.json": "application/json"}
_MAX_REQUEST_BYTES = 1_000_000


def make_app(runner: Runner, port: int) -> Flask:
    """The page and its API, for a server on this port of the loopback address."""
    app = Flask(__name__, static_folder="assets", template_folder="assets")
    app.config["MAX_CONTENT_LENGTH"] = _MAX_REQUEST_BYTES
    token, store = guard(app, port), runner.store

    def known(scenario_id: object) -> Scenario:
        return store.find(scenario_id) or abort(404, "This scenario is gone. Reload the page.")

    @app.get("/")
    def page() -> str:
        return render_template("page.html", token=token)

    @app.get("/api/study")
    def state() -> dict[str, Any]:
        study = load_study(runner.folder)
        return {
            "name": study.name,
            "folder": str(runner.folder.resolve()),
            "currency": study.costs.currency,
            "fields": form.fields_of(study),
            "sites": [site.model_dump() for site in study.candidates.sites],
            "scenarios": [_shown(scenario, study, runner) for scenario in store.all()],
        }

    @app.get("/api/run")
    def progress() -> dict[str, Any]:
        return (runner.job.progress() if runner.job else {"running": False}) | {"warm": runner.is_warm}

    @app.post("/api/run")
    def run() -> dict[str, Any]:
        body = request.get_json(silent=True)
        if not (isinstance(body, dict) and isinstance(body.get("settings"), dict)):
            abort(400, "The request holds no settings. Reload the page.")
        base, study = known(body.get("base")), load_study(runner.folder)
        try:
            name = form.require_name(body.get("name", ""))
        except ValueError as error:
            raise form.FormError({"name": str(error)}) from error
        overrides = form.read_settings(body["settings"], study, form.kept_overrides(base.overrides, study))
        return runner.start(name, base, overrides, study).progress()

    @app.post("/api/stop")
    def stop() -> dict[str, Any]:
        runner.stop()
        return {}

    @app.delete("/api/scenarios/<scenario_id>")
    def remove(scenario_id: str) -> dict[str, Any]:
        if scenario_id == OWN:
            abort(400, "The study's own plan cannot be deleted. Choose a scenario.")
        store.remove(known(scenario_id).id)
        return {}

    @app.get("/scenarios/<scenario_id>/<name>")
    def stored_file(scenario_id: str, name: str) -> Response:
        scenario = known(scenario_id)
        path = store.file(scenario, name) if name in (*_PAGES, *_DOWNLOADS) else None
        if path is None:
            abort(404, "The scenario has no such file. Run it again.")
        if name in _PAGES:
            return send_file(path, "text/html")
        return send_file(path, _DOWNLOADS[name], as_attachment=True, download_name=f"{scenario.id.strip('_')}-{name}")

    @app.errorhandler(form.FormError)
    def wrong_fields(error: form.FormError) -> tuple[Response, int]:
        return jsonify(errors=error.messages), 400

    @app.errorhandler(CoilplanError)
    def wrong_study(error: CoilplanError) -> tuple[Response, int]:
        return jsonify(errors={"": str(error)}), 400

    @app.errorhandler(HTTPException)
    def refused(error: HTTPException) -> tuple[Response, int]:
        if request.path.startswith("/api/"):
            return jsonify(errors={"": error.description}), error.code or 500
        return Response(error.description, mimetype="text/plain"), error.code or 500

    return app


def _shown(scenario: Scenario, study: Study, runner: Runner) -> dict[str, Any]:
    settings, notes = form.settings_of(scenario.overrides, study), list(scenario.notes)
    if scenario.id == OWN and not study.search.iterations:  # a first answer should come quickly
        quick_s = min(study.search.time_limit_s, runner.quick_limit_s)
        settings |= form.settings_of({form.TIME_LIMIT: quick_s}, study)
    if scenario.study_digest != digest_of(study):
        notes.append("study.toml has changed since this was drawn. Run it again before you compare.")
    limit_s = scenario.overrides.get(form.TIME_LIMIT, study.search.time_limit_s)
    return scenario.model_dump(exclude={"overrides"}) | {
        "settings": settings,
        "kept": list(form.kept_overrides(scenario.overrides, study)),
        "notes": notes,
        "is_hasty": isinstance(limit_s, int | float) and limit_s < study.search.time_limit_s,
        "command": command_of(runner.folder, scenario.overrides),
    }
