import subprocess
import sys
from pathlib import Path


def test_a_worker_has_every_kernel_loaded_before_its_first_frame():
    """So no switch of estimator can stall to compile."""
    root = Path(__file__).parents[3]
    script = "import receiver.live.worker, sys; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    paths = [
        path
        for name in ("ofdm_phy", "receiver")
        for path in (root / name).rglob("*.py")
        if "\n@kernel(" in path.read_text()
    ]
    assert len(paths) > 20
    assert {".".join(path.relative_to(root).with_suffix("").parts) for path in paths} <= set(imported)
