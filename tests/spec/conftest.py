import pytest
import yaml

from secvne_ctl import load_substrate
from secvne_ctl.spec.topology.importer import Defaults, import_topology
from secvne_ctl.spec.topology.writer import as_yaml


@pytest.fixture
def imported(tmp_path):
    """The substrate that a text is imported as, and the summary."""

    def imported(text, encoding="utf-8", **defaults):
        (path := tmp_path / "f").write_bytes(text.encode(encoding))
        substrate, summary = import_topology(path, Defaults(**defaults))
        assert yaml.safe_load(as_yaml(substrate, summary)) == substrate
        return load_substrate(substrate), summary

    return imported
