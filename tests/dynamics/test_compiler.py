import json
import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from lovflow.dynamics.ephemeris import body_states
from tests.helpers import EPOCH, MODEL, ROOT

MOON = "from tests.helpers import *; print(body_states(MODEL, 'Moon', [EPOCH]).tolist())"


def output_of(code, folder=ROOT, **env):
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], env=os.environ | env, cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_works_with_nowhere_to_cache(tmp_path):
    (tmp_path / "file").touch()
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "file/cache"), "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert output_of(MOON, **env) == body_states(MODEL, "Moon", [EPOCH]).tolist()


@pytest.mark.slow
def test_the_cache_never_gives_older_or_damaged_code(tmp_path):
    def answer(source_says=None):
        if source_says:
            source = f"from lovflow.dynamics.compiler import compiled\n@compiled\ndef f():\n    return {source_says}\n"
            (tmp_path / "subject.py").write_text(source)
        code = "from subject import f; print([f(), sum(f.stats.cache_hits.values())])"
        return output_of(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    assert [answer(1), answer()] == [[1, 0], [1, 1]]
    (code_file,) = (tmp_path / "cache").rglob("*.nbc")
    older = code_file.read_bytes()
    assert answer(22) == [22, 0]
    code_file.write_bytes(older)  # as if the disk had filled up after the index was written
    assert answer() == [22, 0]
    code_file.write_bytes(older[:100])
    assert [answer(), answer()] == [[22, 0], [22, 1]]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="other processors always have it")
@pytest.mark.slow
def test_a_processor_without_fused_multiply_add_calls_no_library_for_it(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    np.testing.assert_allclose(output_of(MOON, **env), body_states(MODEL, "Moon", [EPOCH]), rtol=1e-13)
    (code_file,) = tmp_path.rglob("*.nbc")
    assert b"\0fma\0" not in code_file.read_bytes()
