import os
import subprocess
import sys

import pytest


@pytest.fixture
def run():
    """Run code in a new Python, which knows of no cache folder but those that it is given."""

    def run(code, **variables):
        environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        environment |= {name: str(value) for name, value in variables.items()}
        return subprocess.run(
            [sys.executable, "-B", "-c", code], env=environment, capture_output=True, text=True
        )

    return run
