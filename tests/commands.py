"""Running the command line, and the independent judge, as a user would."""

import json
import subprocess
import sys

from tests.paths import shared

DBTM = [sys.executable, "-m", "dbtm_app"]


def dbtm(*arguments, code=0, **options):
    done = subprocess.run([*DBTM, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def dbtm_json(*arguments, **options):
    return json.loads(dbtm(*arguments, "--json", **options).stdout)


def assert_judged_good(scenario, result, folder, least=0.999):
    """Skips where the judge is absent, so call it after the test's own assertions."""
    path = folder / "judged.json"
    path.write_text(json.dumps(result))
    command = [sys.executable, shared("check_result.py"), scenario, path, least]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
