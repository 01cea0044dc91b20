import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(("ours", "baseline", "status"), [(1, 10, 0), (3, 30, 0), (1.5, 10, 1)])
def test_only_a_worse_ratio_is_a_regression(tmp_path, ours, baseline, status):
    for name, (seconds, peer) in {"before": (1, 10), "after": (ours, baseline)}.items():
        entry = {"name": "test_x", "stats": {"min": seconds}, "extra_info": {"peers": {"SciPy": peer}}}
        (tmp_path / name).write_text(json.dumps({"machine_info": {}, "benchmarks": [entry]}))
    script = Path(__file__).parent.parent / "bench" / "compare.py"
    done = subprocess.run([sys.executable, script, "before", "after"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status
    assert f"{status} regressions in 1" in done.stdout
