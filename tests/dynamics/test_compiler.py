import os
import subprocess
import sys

from lovflow.dynamics.ephemeris import body_states
from tests.helpers import EPOCH, MODEL, ROOT


def test_works_with_nowhere_to_cache(tmp_path):
    (tmp_path / "file").touch()
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "file/cache"), "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    code = "from tests.helpers import *; print(body_states(MODEL, 'Moon', [EPOCH]).tolist())"
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | env, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == str(body_states(MODEL, "Moon", [EPOCH]).tolist()), done.stderr
