"""The one call behind `ensemble dashboard`, and its steps."""

import getpass
import socket
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ensemble import arguments
from ensemble.statistics.choices import Covariance, KRange, fixed_names, prior_widths
from ensemble.statistics.constraints import AnyModel, checked_model
from ensemble.statistics.sky_systematic import Systematic, sky_spectrum
from ensemble.statistics.wedges import Wedges
from flows.dashboard.board import Board
from flows.dashboard.choice import Choice, ModelChoice
from flows.dashboard.page import page, write_report
from flows.dashboard.server import HOST, DashboardServer


def explore(
    store: str | PathLike[str],
    *,
    port: int = 0,
    html: str | PathLike[str] | None = None,
    sample: str | Sequence[str] | None = None,
    ells: str | Iterable[int] | None = None,
    k_range: KRange | None = None,
    mocks: str | Iterable[int] | None = None,
    rebin: int = 1,
    wedges: Wedges | None = None,
    drop_first_wedge: bool = False,
    model: AnyModel | None = None,
    priors: Mapping[str, float] | None = None,
    fixed: str | Sequence[str] = (),
    covariance: Covariance = "sample",
    systematic: Systematic | None = None,
) -> None:
    """Print the URL of a store's dashboard and serve it until interrupted; or write it to a report.

    The arguments that are not listed here are those of `ensemble.reduce`. They set where the controls start.

    Args:
        store: The store, or its campaign file. A run may still be writing it, or have yet to start.
        port: The port to listen on, on loopback; 0 for any that is free.
        html: A file to write the report to, in place of serving.
    """
    port = arguments.whole_number("port", port, "a whole number, or 0 for any port that is free")
    report = None if html is None else Path(arguments.path("html", html))
    board, choice = open_board(
        Path(arguments.path("store", store)),
        model=model,
        priors=priors,
        fixed=fixed,
        sample=sample,
        ells=ells,
        k_range=k_range,
        mocks=mocks,
        rebin=rebin,
        wedges=wedges,
        drop_first_wedge=drop_first_wedge,
        covariance=covariance,
        systematic=systematic,
    )
    if report:
        write_report(board, choice, report)
        return
    with suppress(KeyboardInterrupt):
        serve(board, choice, port)


def open_board(
    store: Path, model: object, priors: object, fixed: object, systematic: Systematic | None = None, **selection: Any
) -> tuple[Board, Choice]:
    """A store's board and where its controls start, from the arguments of `reduce`. Bad ones are refused now."""
    choice = Choice.from_arguments(**selection)
    model_choice = ModelChoice(checked_model(model), prior_widths(priors), tuple(fixed_names(fixed)))
    model_choice.check()
    sky_spectrum(systematic)
    board = Board(store, model_choice, systematic)
    board.check(choice)
    return board, choice


def serve(board: Board, choice: Choice, port: int) -> None:
    """Print the URL, and answer until a KeyboardInterrupt, which is passed on."""
    html = page({"choice": choice.query()})
    with DashboardServer(board, html, port) as server:
        print(
            f"Open {server.url}\nFrom another machine, first run there:\n"
            f"  ssh -N -L {server.port}:{HOST}:{server.port} {_login()}\n"
            "Whoever has the URL can read the store. Ctrl-C stops the dashboard.",
            flush=True,
        )
        if absence := board.snapshot().absence:
            print(absence, flush=True)
        server.serve_forever()


def _login() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):  # a container's user may have no name
        return socket.gethostname()
