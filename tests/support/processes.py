"""Real densecast processes, on 127.0.0.1."""

import os
import subprocess
import sys
import time
from pathlib import Path

import httpx

COMMAND = [str(Path(sys.executable).with_name("densecast"))]
PATIENCE = 240  # seconds, enough to compile the kernels on a slow machine


def environment(**extra):
    return {k: v for k, v in os.environ.items() if not k.startswith("DENSECAST_")} | extra


def densecast(*arguments, cwd=None, **variables):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**variables),
        timeout=2 * PATIENCE,
    )
    assert "Traceback" not in done.stderr
    return done


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


class Daemon:
    def __init__(self, folder, *arguments, command="run", verify=True, **variables):
        self.folder, self.output = folder, folder.with_suffix(".out")
        (folder / "daemon.url").unlink(missing_ok=True)
        with self.output.open("a") as output:
            self.process = subprocess.Popen(
                [*COMMAND, command, "--data", str(folder), "--port", "0", *map(str, arguments)],
                stdout=output,
                stderr=output,
                env=environment(**variables),
            )
        try:
            eventually(lambda: self.process.poll() is not None or (folder / "daemon.url").exists())
            assert self.process.poll() is None, self.output.read_text()
            self.url = (folder / "daemon.url").read_text().strip()
            self.http = httpx.Client(
                base_url=self.url, timeout=PATIENCE, trust_env=False, verify=verify
            )
            eventually(lambda: self.http.get("/readyz").is_success)
        except BaseException:
            self.process.kill()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.http.close()
        self.process.kill()
        self.process.wait()
        assert "Traceback" not in self.output.read_text()

    def post(self, *events, **parameters):
        return self.http.post("/v1/events", json=list(events), params={"wait": True} | parameters)

    def get(self, path, **parameters):
        response = self.http.get(path, params=parameters)
        assert response.is_success, response.text
        return response.json()

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)
