"""No command waits for ever on an address that accepts connections but is not a working cluster."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import fleetsweep
from fleetsweep.cluster import jobs, sessions

pytestmark = pytest.mark.slow

JOB = "fleetsweep-0123abcd"


@pytest.fixture(autouse=True)
def short_timeouts(monkeypatch):
    monkeypatch.setattr(jobs, "TIMEOUT_SECONDS", 1)
    monkeypatch.setattr(sessions, "TIMEOUT_SECONDS", 1)


@pytest.fixture
def silent_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"


@pytest.fixture
def stalling_address():
    """A dashboard that tells its version, refuses uploads as a proxy might, and else stalls."""
    finished = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path != "/api/version":
                finished.wait()
                return
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"ray_version": "2.61.0"}).encode())

        do_POST = do_GET

        def do_PUT(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(413)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"127.0.0.1:{server.server_port}"
        finished.set()
        server.shutdown()


@pytest.mark.parametrize("server", ["silent_address", "stalling_address"])
@pytest.mark.parametrize("command", ["status", "logs", "cancel", "submit"])
def test_a_dashboard_that_stops_answering_is_given_up(command, server, shop, request):
    address = f"http://{request.getfixturevalue(server)}"
    arguments = (shop.file, shop.store) if command == "submit" else (JOB,)

    with pytest.raises(fleetsweep.FleetsweepError, match="did not answer within 1 seconds"):
        getattr(fleetsweep, command)(*arguments, address=address)


def test_a_proxy_that_refuses_an_upload_is_named(stalling_address):
    client = jobs.TimeoutClient(f"http://{stalling_address}")

    with pytest.raises(fleetsweep.InputError, match="A proxy in front of the dashboard"):
        client._do_request("PUT", "/api/packages/gcs/part.zip", data=b"input")


@pytest.mark.parametrize("address", ["{}", "ray://{}", "auto"])
def test_a_head_node_that_never_answers_is_given_up(address, silent_address, shop, monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", silent_address)

    with pytest.raises(fleetsweep.InputError, match=f"answers at .*{silent_address}: timed out"):
        shop.run(workers=1, address=address.format(silent_address))


def test_the_dashboards_port_is_not_taken_for_the_head_nodes(stalling_address, shop):
    with pytest.raises(fleetsweep.InputError, match="another kind of server"):
        shop.run(workers=1, address=stalling_address)


def test_a_ray_whose_requests_cannot_be_timed_is_refused(silent_address, monkeypatch):
    monkeypatch.delattr("ray.dashboard.modules.dashboard_sdk.SubmissionClient._do_request")

    with pytest.raises(fleetsweep.InputError, match=r"private code has changed.*pip install"):
        fleetsweep.logs(JOB, address=f"http://{silent_address}")
