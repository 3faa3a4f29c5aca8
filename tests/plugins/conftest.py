import importlib
import shutil
import sys

import pytest

from structdyn.core.registry.catalog import catalog


class Site:
    """A folder on the import path, in which packages look installed."""

    def __init__(self, path):
        self.path, self.modules = path, []

    def install(self, package, source, version="1.2"):
        module = package.replace("-", "_")
        info = self.path / f"{module}-{version}.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
        (info / "entry_points.txt").write_text(f"[structdyn]\n{module} = {module}\n")
        (self.path / f"{module}.py").write_text(source)
        self.modules.append(module)
        self.refresh()

    def uninstall(self, package):
        shutil.rmtree(next(self.path.glob(f"{package.replace('-', '_')}-*.dist-info")))
        self.refresh()

    def refresh(self):
        for module in self.modules:
            sys.modules.pop(module, None)
        importlib.invalidate_caches()
        catalog.cache_clear()


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path / "site")
    site.path.mkdir()
    monkeypatch.syspath_prepend(site.path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    site.refresh()
    yield site
    site.refresh()
