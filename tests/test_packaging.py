"""Both wheels hold every source file, model and asset, and nothing else."""

import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.light import LIGHT_PROJECT

ROOT = Path(__file__).parents[1]


def test_the_light_install_is_the_full_one_with_fewer_dependencies():
    full = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert LIGHT_PROJECT["version"] == f"{full['version']}+light"
    for key in ("name", "requires-python", "scripts"):
        assert LIGHT_PROJECT[key] == full[key]
    tested = {*full["dependencies"], *full["optional-dependencies"]["test"]}
    assert set(LIGHT_PROJECT["dependencies"]) <= tested


@pytest.mark.parametrize("project", [ROOT, ROOT / "clients"], ids=["full", "light"])
def test_the_wheel_holds_every_source_and_model(project, tmp_path):
    (wheel,) = WheelBuilder(str(project)).build(directory=str(tmp_path), versions=["standard"])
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
