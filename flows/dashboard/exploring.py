"""The one call behind `ensemble dashboard`."""

import getpass
import socket
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path

from ensemble.statistics.constraints import AnyModel
from ensemble.statistics.spectra import k_limits
from ensemble.statistics.wedges import Wedges
from flows.dashboard.board import Board
from flows.dashboard.choice import Choice, Fit
from flows.dashboard.page import page, write_report
from flows.dashboard.server import HOST, Server


def explore(
    store: str | PathLike[str],
    *,
    port: int = 0,
    html: str | PathLike[str] | None = None,
    sample: str | Sequence[str] | None = None,
    ells: str | Iterable[int] | None = None,
    k_range: Sequence[float] | None = None,
    mocks: str | Iterable[int] | None = None,
    rebin: int = 1,
    wedges: Wedges | None = None,
    drop_first_wedge: bool = False,
    model: AnyModel | None = None,
    priors: Mapping[str, float] | None = None,
    fixed: str | Sequence[str] = (),
) -> None:
    """Print the URL of a store's dashboard and serve it until interrupted; or write it to the report `html`.

    Port 0 is any that is free. The other arguments are those of `ensemble.reduce`, and set the controls.
    """
    k_range = None if k_range is None else k_limits(k_range)
    choice = Choice(_text(sample), _text(ells), k_range, _text(mocks), rebin, _text(wedges), drop_first_wedge)
    fit = Fit(model, priors or {}, (fixed,) if isinstance(fixed, str) else tuple(fixed))
    fit.check()
    board = Board(Path(store), fit)
    board.check(choice)
    if html is not None:
        return write_report(board, choice, Path(html))
    with suppress(KeyboardInterrupt), Server(board, page({"choice": choice.query()}), port) as server:
        print(
            f"Open {server.url}\nFrom another machine, first run there:\n"
            f"  ssh -N -L {server.port}:{HOST}:{server.port} {_login()}\n"
            "Whoever has the URL can read the store. Ctrl-C stops the dashboard.",
            flush=True,
        )
        server.serve_forever()


def _text(values: str | Iterable[object] | None) -> str | None:
    if values is None or isinstance(values, str):
        return values
    return ",".join(map(str, values)) if isinstance(values, Iterable) else str(values)


def _login() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):  # a container's user may have no name
        return socket.gethostname()
