import json
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import bayesprice

_OFFLINE = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
_KEYS = {"Tab": 9, "Enter": 13, "Escape": 27, "ArrowUp": 38, "ArrowDown": 40}
_DRAWN = """new Promise((done) => {
  const check = () => document.querySelector('.js [aria-busy=true]') ? setTimeout(check, 10) : done();
  check();
})"""


class Browser:
    """One tab of headless Chromium, driven through the DevTools protocol on a pipe."""

    def __init__(self, program, profile):
        flags = [*_OFFLINE.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # Chromium reads commands on descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._unread, self._session, self.events = b"", {}, []
        tab = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **tab, flatten=True)
        for domain in ("Page", "Runtime", "Network", "Log"):
            self.send(f"{domain}.enable")

    def send(self, method, **params):
        self._process.stdin.write(
            json.dumps({"id": 1, "method": method, "params": params, **self._session}).encode()
        )
        self._process.stdin.write(b"\0")
        self._process.stdin.flush()
        while "id" not in (message := self._receive()):
            pass
        assert "error" not in message, message
        return message["result"]

    def open(self, path, width=1280, scripts=True):
        self.send(
            "Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False
        )
        self.send("Emulation.setScriptExecutionDisabled", value=not scripts)
        self.events.clear()
        self.send("Page.navigate", url=path.as_uri())
        while not self.heard("Page.loadEventFired"):
            self._receive()
        if scripts:
            self.act("")

    def value(self, expression):
        answer = self.send("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def act(self, statements):
        """Do something to the page, and wait until its cards are drawn."""
        self.value(f"{{ {statements} }}; {_DRAWN}")

    def press(self, *keys):
        """As a person would. Anything but a key's name is typed."""
        for key in keys:
            if key not in _KEYS:
                self.send("Input.insertText", text=key)
                continue
            event = {"key": key, "windowsVirtualKeyCode": _KEYS[key]}
            self.send("Input.dispatchKeyEvent", type="keyDown", text="\r" * (key == "Enter"), **event)
            self.send("Input.dispatchKeyEvent", type="keyUp", **event)

    def download(self, selector, folder):
        """Click on something, and give the file that it saves."""
        self.send("Page.setDownloadBehavior", behavior="allow", downloadPath=str(folder))
        self.events.clear()
        self.value(f"document.querySelector({json.dumps(selector)}).click()")
        while all(event["state"] == "inProgress" for event in self.heard("Page.downloadProgress")):
            self._receive()
        return folder / self.heard("Page.downloadWillBegin")[0]["suggestedFilename"]

    def texts(self, selector):
        """Of the elements that can be seen."""
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.value(
            f"{found}.filter((node) => node.checkVisibility()).map((node) => node.textContent.trim())"
        )

    def heard(self, *methods):
        return [event["params"] for event in self.events if event["method"] in methods]

    @property
    def complaints(self):
        return self.heard("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening")

    def close(self):
        self._process.communicate(timeout=30)  # it quits when the pipe closes

    def _receive(self):
        while b"\0" not in self._unread:
            more = self._process.stdout.read1(1 << 20)
            assert more, "Chromium has quit"
            self._unread += more
        text, self._unread = self._unread.split(b"\0", 1)
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None or os.name != "posix":
        pytest.skip("there is no Chromium on PATH")
    opened = Browser(program, tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


@pytest.fixture(scope="session")
def hostile_names():
    return [
        "</script><script>alert(1)</script>",
        '<img src=x onerror="alert(2)">',
        r"$\frac{ for $5",
        "<!-- {{ 7 * 7 }} &amp;",
        "W" * 150,
    ]


@pytest.fixture(scope="session")
def sales(hostile_names):
    """Twenty simulated weeks of 60 products, with promotions. One has no cost, and one a single price."""
    random, frames = np.random.default_rng(0), []
    for name in [*hostile_names, "no cost", "one price", *(f"P{i}" for i in range(53))]:
        usual = round(10 ** random.uniform(0.5, 3.3))
        share = np.ones(20) if name == "one price" else random.choice([0.8, 0.9, 1.0, 1.1], 20)
        promotion = np.arange(20) % 5 == 1
        log_units = 7 - random.uniform(1, 4) * share + 0.7 * promotion + random.normal(0, 0.1, 20)
        columns = {"week": pd.date_range("2024-01-01", periods=20, freq="7D"), "product": name}
        columns |= {"price": np.round(usual * share, 2), "units": np.rint(np.exp(log_units))}
        columns |= {"promotion": promotion, "cost": np.nan if name == "no cost" else usual / 2}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


@pytest.fixture(scope="session")
def flags():
    """The textbook fit, which compiles fast and can be checked by least squares."""
    return {"plain": True, "policy": "myopic", "covariate": "promotion", "cost": "cost"}


@pytest.fixture(scope="session")
def advice(sales, flags):
    return bayesprice.recommend(sales, **flags)
