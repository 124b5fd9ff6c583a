import http.client
import json
import re
import threading
import time
from contextlib import ExitStack

import pytest

import coilplan
from coilplan.case_studies.watcher import Watcher
from coilplan.serving.server import HOST, listening
from tests.town import write_town


class Served:
    """A client of one server that the test has started."""

    def __init__(self, folder, port):
        self.folder, self.port, self.address = folder, port, f"http://{HOST}:{port}/"
        self.token = ""
        self.token = re.search(r'name="token" content="(.+?)"', self.ask("GET", "/")[1])[1]

    def ask(self, method, path, body=None, headers=None):
        """The status, the content and the headers of the answer."""
        connection = http.client.HTTPConnection(HOST, self.port, timeout=60)
        own = {"Content-Type": "application/json", "X-Coilplan-Token": self.token} | (headers or {})
        connection.request(method, path, None if body is None else json.dumps(body), own)
        answer = connection.getresponse()
        text = answer.read().decode()
        connection.close()
        return answer.status, json.loads(text) if path.startswith("/api/") else text, answer.headers

    def scenarios(self):
        return {each["id"]: each for each in self.ask("GET", "/api/study")[1]["scenarios"]}

    def start(self, settings, name="", base="_study"):
        return self.ask("POST", "/api/run", {"base": base, "name": name, "settings": settings})[1]

    def wait(self, until=lambda job: not job["running"]):
        deadline = time.monotonic() + 240
        while not until(job := self.ask("GET", "/api/run")[1]):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return job

    def run(self, settings, name="", base="_study"):
        assert not self.start(settings, name, base)["errors"]
        job = self.wait()
        assert not job["errors"]
        return self.scenarios()[job["id"]]


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def start(folder):
            server = stack.enter_context(listening(folder, 0, Watcher()))
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            stack.callback(server.shutdown)
            return Served(folder, server.port)

        yield start


@pytest.fixture
def served(serve, tmp_path):
    """The small town, solved. Without a bound its search runs to the limit, so there is time to stop it."""
    folder = write_town(tmp_path, **{"search.iterations": 300, "search.bound": False, "search.threads": 1})
    coilplan.run(folder)
    return serve(folder)
