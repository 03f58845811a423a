import gc
import json
import os

import pytest
from hypothesis import settings

# Test processes share the cores.
os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"))
gc.set_threshold(50_000)  # Numba's compiler makes many objects, and collecting them often takes much of its time
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, checks its exit code, and returns what it printed; parsed for --json."""
    from maint_envs.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert stopped.value.code == code, out + err
        return json.loads(out) if "--json" in arguments and out else out + err

    return run
