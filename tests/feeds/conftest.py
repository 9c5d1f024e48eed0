import pytest

from dispatcher.feeds import Feeds
from dispatcher.settings import Sources
from tests.support.registry import StandInRegistry


@pytest.fixture
def feeds_of(tmp_path):
    """The feeds of a config file with one feed, on the topic `t`."""

    def build(text="", kind="drivers", **settings):
        (tmp_path / "feeds.toml").write_text(f'[[feeds]]\ntopic = "t"\nkind = "{kind}"\n{text}')
        return Feeds(Sources.read(settings, tmp_path / "feeds.toml", {}).config())

    return build


@pytest.fixture
def registry():
    with StandInRegistry() as server:
        yield server
