"""The wheel holds every source file, model and asset, and nothing else."""

import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_source_and_model(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        packed = {name for name in archive.namelist() if ".dist-info" not in name}
    sources = {
        path.relative_to(package.parent).as_posix()
        for package in ROOT.glob("*/pepspan*/")
        for pattern in ("*.py", "*.pyi", "*.proto", "*.json", "*.html", "*.css", "*.js", "py.typed")
        for path in package.rglob(pattern)
    }
    assert packed == sources
    code = "import pepspan_engine.scoring.model as m; m.shipped_model('hcd'); print(m.__file__)"
    origin = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True)
    assert Path(origin.strip()).is_relative_to(tmp_path)
