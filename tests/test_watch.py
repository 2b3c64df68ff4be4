"""`hil watch`, in a real browser."""

import contextlib
import http.client
import json
import os
import shutil
import subprocess
import threading
from urllib.parse import urlsplit

import h5py
import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.watch import follower
from hil.watch.server import WatchServer
from tests.support import HIL, SMALL, lacking, plan_for


@pytest.fixture
def browser(tmp_path):
    binary = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not (binary and (driver := shutil.which("chromedriver"))):
        lacking("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    offline = [
        "--disable-component-update",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    as_root = ["--no-sandbox"] if getattr(os, "geteuid", lambda: 1)() == 0 else []  # Chromium will not start otherwise.
    for argument in ("--headless=new", "--disable-dev-shm-usage", *offline, *as_root):
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@contextlib.contextmanager
def serving(path):
    with WatchServer(path) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def test_the_page_follows_a_running_campaign(browser, tmp_path):
    def wait_for(*texts):
        def shows(page):
            text = page.execute_script("return document.body.innerText")
            return all(wanted in text for wanted in texts)

        WebDriverWait(browser, 60, 0.1).until(shows, f"the page never showed {texts}")

    def look(done, total):
        if done == 3:
            wait_for("3 of 8 records", "Running", "SIMULATED", "0 fault(s)", "P = 22 dBm, ρ = 0.50")
            simulator.instruments["dc_meter"].faults.script("dropped", "READ?")

    out, plan = tmp_path / "night.h5", plan_for(SMALL)
    with serving(out) as server, start_simulator(plan.parts) as simulator:
        browser.get(server.url)
        wait_for("does not exist yet")
        run_plan(plan, out, simulator, progress=look)
        written = out.read_bytes()
        wait_for(
            "8 of 8 records", "Finished", "1 fault(s)", "dc_meter", "P = 26 dBm, ρ = 0.89", "Harvested DC: disagrees"
        )
        images = "return [...document.images].map(i => [i.alt.split(':')[0], i.naturalWidth > 500])"
        titles = ["Residual against ρP", "Recycled share η_E, as measured", "Harvested DC power", "The latest spectrum"]
        WebDriverWait(browser, 10).until(lambda page: all(drawn for _, drawn in page.execute_script(images)))
        assert [title for title, _ in browser.execute_script(images)] == titles
        assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
    wait_for("this page is out of date")
    assert out.read_bytes() == written


def test_a_run_that_stopped_or_fell_silent_is_not_shown_as_running(tmp_path, monkeypatch):
    def stop(done, total):
        if done == 1:
            raise RuntimeError("<i>cable</i>")

    with pytest.raises(RuntimeError):
        run_plan(plan_for(SMALL), tmp_path / "a.h5", True, progress=stop)
    assert "Stopped: &lt;i&gt;cable" in follower.Follower(tmp_path / "a.h5").update()["status"]
    with h5py.File(tmp_path / "a.h5", "r+") as file:  # As after a kill.
        file["log"][:] = 0
    monkeypatch.setattr(follower, "_SILENT_S", 0.0)
    assert "Nothing new for" in follower.Follower(tmp_path / "a.h5").update()["status"]


def test_the_command_serves_this_machine_alone(hil, tmp_path):
    (tmp_path / "notes.txt").write_text("no capture")
    done = subprocess.run([*HIL, "watch", tmp_path / "notes.txt"], capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "not an HDF5 file" in done.stderr

    with subprocess.Popen([*HIL, "watch", tmp_path / "later.h5", "--json"], stdout=subprocess.PIPE) as process:
        try:
            url = urlsplit(json.loads(process.stdout.readline())["url"])
            assert url.hostname == "127.0.0.1"
            for path, host, status in (("/", url.netloc, 200), ("/notes.txt", url.netloc, 404), ("/", "other", 403)):
                with contextlib.closing(http.client.HTTPConnection(url.netloc, timeout=30)) as link:
                    link.request("GET", path, headers={"Host": host})
                    assert link.getresponse().status == status
        finally:
            process.terminate()
