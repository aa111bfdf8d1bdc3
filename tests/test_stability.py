"""The two promises: programs keep working, and old run folders keep opening."""

import shutil

import pytest

import edgeemu
from edgeemu.experiments.run import measure
from edgeemu.trace.store.writer import FORMAT
from scripts.surface import FIXTURES, PROMISES, surface


def test_the_public_surface_is_as_promised():
    promised, today = set(PROMISES.read_text().splitlines()), surface()
    assert sorted(promised - today) == [], "these were released, and must keep working"
    assert sorted(today - promised) == [], "if these are meant to be public, run scripts/surface.py"


@pytest.fixture(params=range(1, FORMAT + 1))
def version(request):
    return request.param


@pytest.fixture
def old(tmp_path, version):
    return edgeemu.open(shutil.copytree(FIXTURES / f"format-{version}", tmp_path / "old"))


def test_a_run_folder_of_each_format_opens_whole(old, version):
    assert (old.result["format"], old.result["status"]) == (version, "complete")
    assert old.trace().num_rows == old.result["messages"]
    assert "placement" in old.report().read_text()
    for name, replayed in old.attack().items():
        saved = old.result["attacks"][name]
        assert replayed["verdict"] == saved["verdict"]
        for figure in ("measured", "predicted"):  # an interval that was too narrow is corrected
            assert replayed["metrics"]["error"][figure] == pytest.approx(
                saved["metrics"]["error"][figure]
            )


def test_its_scenario_still_runs_and_gives_every_field(old, tmp_path):
    def paths(value, path=""):
        pairs = value.items() if isinstance(value, dict) else ()
        return {path}.union(*(paths(each, f"{path}.{key}") for key, each in pairs))

    again = edgeemu.run(old.path / "scenario.toml", out=tmp_path / "new", inline=True)
    assert paths(old.result) <= paths(again.result)
    # The formula for the cost leaves retries out, so it is given only where no frame is lost.
    lossless = measure(old.path / "scenario.toml", {"links.access.loss": 0.0})
    costs = [each["stages"]["probabilistic"]["metrics"]["cost"] for each in (old.result, lossless)]
    assert costs[0]["predicted"] == pytest.approx(costs[1]["predicted"])


OWN_NAMES = """
from edgeemu import extend as ee


class Forgetful(ee.Station):
    def prepare(self):
        self._lengths = [1, 2]
        self.files[0] = b""


class Cell(ee.Node):
    def __init__(self, first):
        self.first = first

    @ee.on(ee.Request)
    def serve(self, sender, request):
        self.send(sender, ee.Reply(request.ticket, self.first))


class Patient(ee.Users):
    tries_per_server = 1

    def request(self, ticket, file, home):
        self.fetch_whole(ticket, [ee.BS, ee.cell(home)])


class Mine(ee.ServingStage):
    name = "mine"
    takes, leaves, stretches, beyond = 3, 4, [1.5], 5

    def __init__(self, scenario):
        super().__init__(scenario)
        self.users_config, self.redraws, self.quantities = {}, 7, 8

    def base_station(self):
        return Forgetful(self.catalog.files, self.catalog.payload)

    def cell(self, number):
        return Cell(self.catalog.content(0))

    def users(self, numbers):
        return Patient(self)
"""


def test_a_plug_ins_own_names_stay_its_own(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_NAMES)
    scenario = {"stages": ["mine", "replacement"], "workload": {"requests": 300}}
    changes = {"links.macro.loss": 0.05, "adversary.eve": {"attack": "learned", "stage": "mine"}}
    found = measure(scenario, changes, plugins=[tmp_path / "mine.py"])["stages"]["mine"]["metrics"]
    assert found["delivered"]["measured"] == 300
    assert found["latency"]["high"] < 2 * found["latency"]["measured"]
