"""The command line. Each command imports what it needs when it runs, which keeps `--help` quick."""

import atexit
import gc
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import coilplan
from coilplan.collector import rare_collections
from coilplan.errors import CoilplanError, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The study's folder.", show_default=False)]
Sets = Annotated[
    list[str] | None, _option("Override a key of study.toml; may be repeated.", "--set", metavar="KEY=VALUE")
]
TimeLimit = Annotated[float | None, _option("Seconds for search and bound together.", metavar="S")]
Iterations = Annotated[
    int | None, _option("Stop after this many iterations instead, for a repeatable plan.", metavar="N")
]
Seed = Annotated[int | None, _option("The search's seed.", metavar="N")]
Threads = Annotated[int | None, _option("Threads to use.", metavar="N")]
Method = Annotated[str | None, _option("How to search.", metavar="ils|paper|mip")]
Start = Annotated[Path | None, _option("A plan.json to start from.", metavar="FILE")]
Fixed = Annotated[Path | None, _option("Build exactly this plan.json or exported layout.", "--layout", metavar="FILE")]
Candidates = Annotated[bool, _option("The candidates instead of the plan.", "--candidates")]


def _pairs(assignments: list[str] | None) -> dict[str, str]:
    pairs = {}
    for assignment in assignments or []:
        # A charger's id comes from the feed, and may hold "=" itself.
        found = re.fullmatch(r'(?s)(chargers\.".*"\.\w+|[^=]*)=(.*)', assignment)
        if not found:
            raise InputError(f'"{assignment}" is no setting. Write KEY=VALUE, such as vehicle.kwh_per_km=1.5.')
        pairs[found[1].strip()] = found[2]
    return pairs


def _overrides(
    sets: list[str] | None, start: Path | None = None, layout: Path | None = None, **search: Any
) -> dict[str, Any]:
    from coilplan.case_studies.study import parse_value, search_overrides

    files = {key: str(path.resolve()) for key, path in (("search.start", start), ("layout.fixed", layout)) if path}
    return {key: parse_value(text) for key, text in _pairs(sets).items()} | files | search_overrides(**search)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"coilplan {coilplan.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Plan inductive charging pads and lanes for an electric bus or shuttle fleet."""


@app.command()
def demo(folder: Folder = Path("demo"), time_limit: TimeLimit = None) -> None:
    """Make a fictional town, plan it and draw its map."""
    coilplan.new_demo(folder)
    run(folder, time_limit)


@app.command()
def new(
    folder: Folder,
    place: Annotated[
        str | None, _option("A place to download roads for, and bus routes if there is no feed.", metavar="NAME")
    ] = None,
    roads: Annotated[str | None, _option("An .osm, .osm.gz or .osm.pbf file.", metavar="FILE|none")] = None,
    gtfs: Annotated[Path | None, _option("A GTFS zip file or folder.", metavar="FEED")] = None,
    duties: Annotated[Path | None, _option("A CSV or .xlsx of duties, in place of a feed.", metavar="FILE")] = None,
    area: Annotated[
        str | None, _option("Keep only the trips that run mostly here.", metavar="PLACE|FILE|S,W,N,E")
    ] = None,
    date: Annotated[
        str | None, _option("The service day; by default the busiest ordinary one.", metavar="YYYY-MM-DD")
    ] = None,
    depot: Annotated[
        list[str] | None, _option("A depot; may be repeated. By default a central terminus.", metavar="LAT,LON")
    ] = None,
    vehicle: Annotated[
        str | None,
        _option(
            "A bus of 12 m (the default) or 18 m, a minibus, or the paper's shuttle.",
            metavar="bus|articulated|minibus|shuttle",
        ),
    ] = None,
    elevation: Annotated[
        str | None, _option("Heights: a GeoTIFF or SRTM file, or a folder of them.", metavar="FILE|download|none")
    ] = None,
    instance: Annotated[Path | None, _option("A published instance, of routes or of trips.", metavar="FILE")] = None,
    sets: Sets = None,
) -> None:
    """Start a study: write DIR/study.toml."""
    sources: dict[str, Any] = {"place": place, "roads": roads, "gtfs": gtfs, "duties": duties, "instance": instance}
    path = coilplan.new_study(
        folder,
        **sources,
        area=area,
        date=date,
        depot=depot or None,
        vehicle=vehicle,
        elevation=elevation,
        overrides=_overrides(sets),
    )
    typer.echo(f"Wrote {path}. Read through its assumptions, then: coilplan run {folder}")


@app.command()
def run(
    folder: Folder,
    time_limit: TimeLimit = None,
    iterations: Iterations = None,
    seed: Seed = None,
    threads: Threads = None,
    method: Method = None,
    start: Start = None,
    layout: Fixed = None,
    sets: Sets = None,
) -> None:
    """Find the cheapest fleet and chargers; write plan, map and report."""
    from coilplan.case_studies.running import run_watched
    from coilplan.terminal import terminal

    overrides = _overrides(
        sets, start, layout, time_limit_s=time_limit, iterations=iterations, seed=seed, threads=threads, method=method
    )
    with terminal() as screen:
        run_watched(folder, overrides, screen)


@app.command()
def check(folder: Folder, sets: Sets = None) -> None:
    """Replay the stored plan; exit with 1 if it breaks a rule."""
    violations = coilplan.check(folder, overrides=_overrides(sets))
    typer.echo("\n".join(violations) or "The plan keeps every rule.")
    raise typer.Exit(1 if violations else 0)


@app.command()
def stress(
    folder: Folder,
    days: Annotated[int | None, _option("Random days to drive; by default stress.days.", metavar="N")] = None,
    seed: Annotated[int, typer.Option(help="The seed of those days.", metavar="N", min=0)] = 0,
    sets: Sets = None,
) -> None:
    """Drive the stored plan through days with delays, odd energy use and outages."""
    from coilplan.case_studies import running
    from coilplan.terminal import terminal

    with terminal() as screen:
        found, files = running.stress(folder, days, seed, _overrides(sets), screen)
        screen.stressed(found)
        screen.wrote(files)


@app.command()
def calibrate(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of km, hours, temperature_c and kwh.")],
    sets: Sets = None,
) -> None:
    """Fit the model of energy to an operator's measurements."""
    from coilplan.case_studies.calibrating import calibrate_study
    from coilplan.terminal import terminal

    with terminal() as screen:
        screen.wrote(calibrate_study(folder, file, _overrides(sets), screen))


@app.command("map")
def redraw(folder: Folder, candidates: Candidates = False) -> None:
    """Redraw the stored plan, or show the candidates."""
    from coilplan.case_studies import running
    from coilplan.terminal import terminal

    with terminal() as screen:
        screen.wrote(running.redraw(folder, candidates, screen))


@app.command()
def export(
    folder: Folder,
    file_format: Annotated[
        str,
        _option(
            "csv adds the duties; xlsx is one workbook of all tables; gtfs is the feed with the duties as blocks;"
            " mps is the MIP, for other solvers.",
            "--format",
            metavar="geojson|gpkg|csv|xlsx|gtfs|mps",
        ),
    ] = "geojson",
    candidates: Candidates = False,
) -> None:
    """Write the layout, routes, charging schedule and duties."""
    from coilplan.case_studies import running
    from coilplan.terminal import terminal

    with terminal() as screen:
        screen.wrote(running.export(folder, file_format, candidates, screen))


@app.command()
def sweep(
    folder: Folder,
    vary: Annotated[
        list[str] | None,
        _option("A key and its values, a list in brackets being one; may be repeated.", metavar="KEY=A,B,C"),
    ] = None,
    paper: Annotated[
        str | None, _option("One of the paper's studies.", metavar="consumption|detours|solar|lanes")
    ] = None,
    name: Annotated[str | None, _option("The sweep's folder under DIR/out.", "--name", metavar="NAME")] = None,
    scheduler: Annotated[str | None, _option("A Dask scheduler to send the runs to.", metavar="ADDRESS")] = None,
    time_limit: TimeLimit = None,
    iterations: Iterations = None,
    seed: Seed = None,
    threads: Threads = None,
    method: Method = None,
    start: Start = None,
    layout: Fixed = None,
    sets: Sets = None,
) -> None:
    """Run a grid of settings and compare the plans."""
    from coilplan.case_studies.paper_studies import paper_grid
    from coilplan.case_studies.study import load_study, parse_values
    from coilplan.case_studies.sweeping import sweep_watched
    from coilplan.terminal import terminal

    overrides = _overrides(
        sets, start, layout, time_limit_s=time_limit, iterations=iterations, seed=seed, threads=threads, method=method
    )
    grid = paper_grid(paper, load_study(folder, overrides)) if paper else {}
    grid |= {key: parse_values(text) for key, text in _pairs(vary).items()}
    with terminal() as screen:
        table = sweep_watched(folder, grid, overrides, scheduler, name or paper or "sweep", screen)
    raise typer.Exit(0 if (table["status"] == "ok").any() else 2)


@app.command()
def serve(
    folder: Folder,
    port: Annotated[
        int | None, typer.Option(help="The port; by default 8642, or any free one.", metavar="N", min=0, max=65535)
    ] = None,
    no_browser: Annotated[bool, _option("Only print the address.", "--no-browser")] = False,
) -> None:
    """Try changes to the study in the browser, and keep them as scenarios."""
    import threading
    import webbrowser
    from contextlib import ExitStack

    from coilplan.serving.server import HOST, listening
    from coilplan.terminal import terminal

    with ExitStack() as stack:
        with terminal() as screen:
            server = stack.enter_context(listening(folder, port, screen))
        address = f"http://{HOST}:{server.port}/"
        typer.echo(f"Open {address} in a browser. Ctrl-C ends the server.")
        if not no_browser:  # opening a text browser returns only when it is closed
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.serve_forever()


@app.command()
def adapt(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A plain EVRPTW instance, with its routes file beside it.")
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the new instance.")],
    seed: Annotated[int, _option("The seed of the random candidates.", metavar="N")] = 0,
) -> None:
    """Give an EVRPTW instance candidates, by the paper's recipe."""
    from coilplan.network_build.published.evrptw_recipe import adapt_evrptw

    typer.echo(f"Wrote {adapt_evrptw(file, folder, seed)}. Start a study from it with `coilplan new --instance`.")


@rare_collections()
def main() -> None:
    """Run the command line. An error that the user can mend is printed as one message, with exit code 2."""
    for stream in (sys.stdout, sys.stderr):  # a stop's name must not crash a terminal that cannot show it
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    atexit.register(gc.freeze)  # or Python would search all libraries for cycles as it ends
    try:
        app()
    except CoilplanError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
