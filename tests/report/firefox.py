"""Drives an installed Firefox over WebDriver BiDi, with the few calls of Playwright that we need.

Playwright itself needs its own build of Firefox, or commands that Debian's lacks.
"""

import json
import subprocess
import time
from contextlib import contextmanager
from itertools import count

from websockets.sync.client import connect

PREFERENCES = {
    "security.fileuri.strict_origin_policy": True,  # as for users; remote control turns it off
    # The rest keep it off the network.
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "network.trr.mode": 5,
}


def until(find, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "Firefox did not get there in time"
        time.sleep(0.05)
    return found


@contextmanager
def launch(executable, profile):
    profile.mkdir()
    lines = (
        f"user_pref({json.dumps(name)}, {json.dumps(v)});\n" for name, v in PREFERENCES.items()
    )
    (profile / "user.js").write_text("".join(lines))
    words = ["--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([executable, *words], env={"HOME": str(profile)}, **quiet) as process:
        try:
            note = profile / "WebDriverBiDiServer.json"
            port = json.loads(until(lambda: note.exists() and note.read_text()))["ws_port"]
            with connect(f"ws://127.0.0.1:{port}/session", proxy=None, max_size=None) as socket:
                yield Firefox(socket)
        finally:
            process.terminate()


class Firefox:
    def __init__(self, socket):
        self._socket, self._ids, self.errors = socket, count(1), []
        self.call("session.new", capabilities={})
        self.call("session.subscribe", events=["log.entryAdded"])

    def call(self, method, **params):
        number = next(self._ids)
        self._socket.send(json.dumps({"id": number, "method": method, "params": params}))
        while (answer := json.loads(self._socket.recv(60))).get("id") != number:
            self.errors.append(answer["params"]["text"])
        assert answer["type"] == "success", answer
        return answer["result"]

    def new_context(self, downloads):
        """Return a function that opens tabs, which share their storage with no others."""
        user = self.call("browser.createUserContext")["userContext"]
        behaviour = {"type": "allowed", "destinationFolder": str(downloads)}
        self.call("browser.setDownloadBehavior", downloadBehavior=behaviour, userContexts=[user])
        return lambda: Tab(self, self.call("browsingContext.create", type="tab", userContext=user))


class Tab:
    def __init__(self, browser, created):
        self._browser, self._context, self.keyboard = browser, created["context"], self
        self._call("browsingContext.setViewport", viewport={"width": 1280, "height": 720})

    def _call(self, method, **params):
        return self._browser.call(method, context=self._context, **params)

    def _element(self, selector):
        found = self._call(
            "browsingContext.locateNodes", locator={"type": "css", "value": selector}
        )
        return {"sharedId": found["nodes"][0]["sharedId"]}

    def goto(self, url):
        self._call("browsingContext.navigate", url=url, wait="complete")

    def bring_to_front(self):
        self._call("browsingContext.activate")

    def evaluate(self, expression):
        answer = self._browser.call(
            "script.evaluate",
            expression=f"(async () => JSON.stringify(await ({expression}) ?? null))()",
            target={"context": self._context},
            awaitPromise=True,
        )
        assert answer["type"] == "success", answer
        return json.loads(answer["result"]["value"])

    def press(self, key):
        strokes = [{"type": kind, "value": key} for kind in ("keyDown", "keyUp")]
        self._call("input.performActions", actions=[{"type": "key", "id": "k", "actions": strokes}])

    def click(self, selector):
        self.evaluate(f"document.querySelector({selector!r}).scrollIntoView({{block: 'nearest'}})")
        origin = {"type": "element", "element": self._element(selector)}
        moves = [{"type": "pointerMove", "x": 0, "y": 0, "origin": origin}]
        moves += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._call(
            "input.performActions", actions=[{"type": "pointer", "id": "p", "actions": moves}]
        )

    def set_input_files(self, selector, paths):
        self._call("input.setFiles", element=self._element(selector), files=list(map(str, paths)))
