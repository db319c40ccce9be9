"""Who may ask the server, and what the command refuses."""

import socket
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest
from click.testing import CliRunner

from flows.cli import main


def get(url, path, **headers):
    connection = HTTPConnection(urlsplit(url).netloc)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


@pytest.mark.parametrize("route", ["/", "/view", "/download", "/working"])
def test_every_route_needs_the_token(url, route):
    query = urlsplit(url).query
    for wrong in ("", "token=", query[:-1], query + "0", "token=%C3%A9"):
        status, _, content = get(url, f"{route}?{wrong}")
        assert (status, content) == (403, b"Open the whole URL that `ensemble dashboard` printed.")
    status, headers, content = get(url, f"{route}?{query}")
    assert (status, headers["Referrer-Policy"], headers["Set-Cookie"]) == (200, "no-referrer", None)
    assert query.partition("=")[2].encode() not in content


def test_a_tunnel_may_change_the_port_but_another_page_may_not_ask(url):
    path = f"/view?{urlsplit(url).query}"
    assert get(url, path, Host="localhost:9000", Origin="http://localhost:9000")[0] == 200
    assert get(url, path, Host="localhost:9000", Origin="http://localhost:9001")[0] == 403


def test_it_listens_on_loopback_alone(url):
    servers = [child for child in psutil.Process().children() if "dashboard" in child.cmdline()]
    listening = [tuple(one.laddr) for each in servers for one in each.net_connections() if one.status == "LISTEN"]
    assert listening == [("127.0.0.1", urlsplit(url).port)]


def test_bad_input_is_refused_at_the_start(store, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cases = {
            "is in use": [store, "--port", taken.getsockname()[1]],
            "The port is 70000": [store, "--port", 70000],
            "holds no store": [tmp_path / "missing.zarr", "--html", tmp_path / "report.html"],
            "There is no campaign file": [tmp_path / "missing.toml"],
            "is not a store": [store.parent],
            "no sample 'west'": [store, "--sample", "west"],
            "No bin has its centre": [store, "--k-range", 5, 6, "--html", tmp_path / "report.html"],
            "absent.txt": [store, "--linear-power", tmp_path / "absent.txt"],
            "end the name with": [store, "--html", tmp_path / "campaign.toml"],
        }
        for message, arguments in cases.items():
            result = CliRunner().invoke(main, ["dashboard", *map(str, arguments)])
            assert result.exit_code == 2 and message in result.stderr
    assert not list(tmp_path.iterdir())
