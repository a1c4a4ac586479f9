"""Requests generated from `/openapi.json`. `SCHEMA_EXAMPLES=200` makes the search a long one."""

import os
import subprocess
import sys
from pathlib import Path

import feeds
import pytest
from feeds import forecast, joint, observation
from guarded import Capped
from processes import PATIENCE, environment

pytestmark = pytest.mark.slow


def test_no_generated_request_gets_a_server_error_or_an_undocumented_answer(tmp_path):
    with Capped(tmp_path / "data") as daemon:
        for period in (1, 2, 3):
            both = joint("a", period, {"x": 0, "y": 1}, stream="several")
            assert daemon.post(forecast("a", period, stream="one"), both).is_success
        daemon.post(observation(1, 1, "one"), observation(1, {"x": 1, "y": 0}, "several"))
        command = f"""
            run {daemon.url}/openapi.json --seed 1 --generation-database none --no-shrink
            --checks not_a_server_error,status_code_conformance,response_schema_conformance
            --phases examples,fuzzing --max-examples {os.environ.get("SCHEMA_EXAMPLES", 20)}
            --exclude-path /v1/forecasts/live --max-redirects 0 --request-timeout {PATIENCE}
            --suppress-health-check all
        """  # the live route never ends
        path = [str(Path(feeds.__file__).parent), *sys.path]
        hooks = {"SCHEMATHESIS_HOOKS": "schema_hooks", "PYTHONPATH": os.pathsep.join(path)}
        done = subprocess.run(
            [Path(sys.executable).with_name("schemathesis"), *command.split()],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=environment(NO_PROXY="127.0.0.1", **hooks),
        )
        print(done.stdout, done.stderr)
        assert done.returncode == 0
        assert {each["health"] for each in daemon.get("/v1/streams")} == {"ok"}
