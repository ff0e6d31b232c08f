"""Where the tests find the project and, if it is there, the folder of reference cases beside it."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOUR_CARS = ROOT / "examples" / "four-cars.json"


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the project")
    return path
