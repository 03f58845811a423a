import numpy as np

from maint_envs.core import compiling
from maint_envs.core.compiling import compiled


def total(costs):
    return costs.sum()


def test_kept_code_serves_only_the_release_that_compiled_it(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiling, "PACKAGE", tmp_path)
    monkeypatch.setattr(compiling, "package_digest", compiling.package_digest.__wrapped__)

    def is_loaded_from_disk(helper_text):
        (tmp_path / "helper.py").write_text(helper_text)
        function = compiled(total)
        assert function(np.ones(3)) == 3
        return bool(function.stats.cache_hits)

    assert [is_loaded_from_disk(text) for text in ("old", "old", "new", "new")] == [False, True, False, True]
