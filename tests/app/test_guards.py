"""Who may reach the app that the tests start, and what it leaves behind."""

import http.client
import signal
import socket

import psutil
import pytest

from tests.app.visit import App, needs_the_app
from tests.clusters import wait_until

pytestmark = needs_the_app
SOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "c2l4dGVlbiBsZXR0ZXJzIQ==",
}
PARTS = {"": 200, "static/page.js": 200, "websocket/": 101, "session/a/download/b": 404}


def ask(app, path, method="GET", **headers):
    """Sends the headers alone."""
    connection = http.client.HTTPConnection("127.0.0.1", app.port, timeout=60)
    headers = {key.replace("_", "-"): value for key, value in headers.items()}
    connection.request(method, path, headers=headers | (SOCKET if "websocket" in path else {}))
    reply = connection.getresponse()
    connection.close()
    return reply


def test_it_listens_on_loopback_alone(app):
    sockets = [own for process in app.family() for own in process.net_connections()]
    assert [own.laddr for own in sockets if own.status == "LISTEN"] == [("127.0.0.1", app.port)]


@pytest.mark.parametrize("part", PARTS)
def test_every_part_needs_the_token(app, part):
    assert ask(app, app.path + part).status == PARTS[part]
    for start in ("/", f"/{'0' * 32}/", f"{app.path[:-2]}/", f"{app.path[:-1]}0/", "/%C3%A9/"):
        assert ask(app, start + part).status == 403


@pytest.mark.parametrize("part", PARTS)
def test_other_hosts_and_origins_are_refused(app, part):
    path, own = app.path + part, f"localhost:{app.port}"
    assert ask(app, path, Host=own, Origin=f"http://{own}").status == PARTS[part]
    for host in (f"other.invalid:{app.port}", f"127.0.0.1.invalid:{app.port}", "127.0.0.1:1"):
        assert ask(app, path, Host=host).status == 403
        assert ask(app, path, Origin=f"http://{host}").status == 403
    assert ask(app, path, Origin="null").status == 403


def test_it_cannot_be_framed_or_load_from_elsewhere(app):
    policy = ask(app, app.path).headers["Content-Security-Policy"]
    assert "default-src 'self'" in policy and "frame-ancestors 'none'" in policy
    assert ask(app, app.path[:-1]).headers["Location"] == app.path


def test_no_file_outside_its_own_is_served(app):
    for path in ("static/../guard.py", "static/%2e%2e/guard.py"):
        assert ask(app, app.path + path).status == 404


def test_a_large_upload_is_refused_before_any_of_it_is_sent(app):
    path = f"{app.path}session/a/upload/b"
    assert ask(app, path, "POST", Content_Length="50000001").status == 413
    assert ask(app, path, "POST", Transfer_Encoding="chunked").status == 411
    assert ask(app, path, "POST", Content_Length="50000000").status == 404


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_stopping_it_leaves_nothing(app, processes, stop):
    own = App(processes)
    assert own.path != app.path and ask(own, own.path).status == 200
    family = own.family()
    own.process.send_signal(stop)
    own.process.wait(60)

    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(is_gone, family)))
    assert "Traceback" not in own.process.said()
    assert stop == signal.SIGKILL or not [*own.temporary.iterdir()]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # Shiny's own, which users never see
def test_a_port_in_use_is_one_sentence(colony):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, said = colony(f"app --no-browser --port {taken.getsockname()[1]}")
    assert status == 2 and "already in use" in said and said.count("\n") == 1
