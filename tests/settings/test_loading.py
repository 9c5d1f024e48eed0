import pytest

from dispatcher import UsageError, make_config
from dispatcher.settings import Settings, Sources
from dispatcher.settings.listing import shown_values


def from_file(tmp_path, text, flags=None, environ=None):
    (tmp_path / "settings.toml").write_text(text)
    return Sources.read(flags, tmp_path / "settings.toml", environ or {})


def test_flags_beat_the_environment_which_beats_the_input_the_file_and_the_policy(tmp_path):
    sources = from_file(
        tmp_path,
        "capacity = 1\nnear_m = 1\ndetour = 1\nhold = false",
        flags={"capacity": "4"},
        environ={"DISPATCHER_CAPACITY": "3", "DISPATCHER_NEAR_M": "3"},
    )
    settings = sources.config({"capacity": 2, "near_m": 2, "detour": 2}).dispatch
    assert (settings.capacity, settings.near_m, settings.detour, settings.hold) == (4, 3, 2, False)
    assert (settings.policy, settings.improve) == ("tuned", True)


def test_paper_is_the_plain_defaults():
    assert make_config(policy="paper").dispatch == Settings()


def test_a_zone_overrides_the_file_and_may_have_its_own_policy(tmp_path):
    config = from_file(tmp_path, 'capacity = 2\ndetour = 2\n[zones.old]\ncapacity = 3\npolicy = "paper"').config()
    old, other = config.for_zone("old"), config.for_zone("other")
    assert (old.capacity, old.detour, old.hold, other.capacity, other.hold) == (3, 2, False, 2, True)


def test_another_policy_replaces_the_defaults_that_a_recorded_log_spells_out():
    settings = Sources.read({"policy": "paper"}, environ={}).config({"policy": "tuned", "hold": True, "capacity": 9})
    assert (settings.dispatch.hold, settings.dispatch.capacity) == (False, 9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("capasity = 3", "did you mean capacity"),
        ("capacity = 0", "capacity cannot be 0"),
        ("near_m = inf", "finite"),
        ('algorithm = "best"', "choose from mri, mgi"),
        ("capacity = ", "not valid TOML"),
        ("capacity =\xa03", "no-break space"),
        ("policy = \u201ctuned\u201d", "left double quotation mark"),
        ("[zones.a]\nwindow_s = 30", "shared by all zones"),
        ("zones = 3", r"\[zones.NAME\]"),
    ],
)
def test_a_wrong_setting_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(UsageError, match=rf"settings.toml.*{message}"):
        from_file(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        'commands_topic = "orders"',
        'routes_topic = "dispatcher-state-forwarded"',
        'commands_topic = "ops"\nroutes_topic = "ops"',
        'commands_topic = "ops"\n[[feeds]]\ntopic = "ops"\nkind = "orders"',
    ],
)
def test_two_topics_cannot_share_a_name(tmp_path, text):
    with pytest.raises(UsageError, match=r"named twice|needs another"):
        from_file(tmp_path, text).config()


def test_a_misspelt_variable_warns_and_a_foreign_one_does_not():
    with pytest.warns(UserWarning, match="DISPATCHER_CAPACITY") as caught:
        Sources.read(environ={"DISPATCHER_CAPASITY": "3", "DISPATCHER_PORT_9100_TCP": "tcp://service"})
    assert len(caught) == 1


def test_a_kubernetes_service_link_is_not_taken_for_a_setting():
    links = {"DISPATCHER_BOARD_PORT": "tcp://10.0.0.7:80", "DISPATCHER_METRICS_PORT": "tcp://[fd00::7]:9464"}
    assert Sources.read(environ=links).config() == Sources().config()
    with pytest.raises(UsageError, match="DISPATCHER_BOARD_PORT"):
        Sources.read(environ={"DISPATCHER_BOARD_PORT": "localhost:80"})


def test_secrets_are_never_shown():
    secrets = {"sasl_password": "hunter2", "osrm_url": "http://me:hunter2@127.0.0.1:5000"}
    shown = shown_values(make_config(**secrets, sasl_username="me", security_protocol="SASL_SSL"))
    assert "hunter2" not in str(shown)
    assert shown["sasl_username"] == "me"


def test_the_default_of_progress_depends_on_the_input_and_yields_to_a_header_or_a_setting(tmp_path):
    def progress(sources, header=None):
        return sources.config(header, {"z": {}}).for_zone("z").progress

    assert progress(Sources()) == progress(Sources().for_service()) == "observed"
    assert progress(Sources().for_logs()) == progress(Sources().with_flags(clock="event").for_service()) == "planned"
    assert progress(Sources().for_logs(), {"progress": "observed"}) == "observed"
    assert progress(from_file(tmp_path, 'progress = "observed"').for_logs()) == "observed"
    assert progress(Sources().with_flags(progress="planned").for_logs(), {"progress": "observed"}) == "planned"
