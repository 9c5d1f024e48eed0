"""Who gets to see positions."""

from base64 import b64encode

import pytest

from dispatcher import make_config
from dispatcher.board.access import Access
from dispatcher.errors import UsageError
from dispatcher.settings.listing import shown_values
from tests.support.programs import run_command


async def test_it_answers_to_its_own_names_only(new_scene):
    scene = await new_scene(board_names="Board.example, other.example")
    for host in ("localhost:1", "127.0.0.1", "[::1]:8080", "board.example:443"):
        assert (await scene.get("api/zones", Host=host))[0] == 200
    for host in ("elsewhere.example", "localhost.elsewhere.example", "127.0.0.1.example", "[", ""):
        assert (await scene.get("api/zones", Host=host))[0] in (400, 403)


async def test_a_token_guards_all_but_the_health_check(new_scene, tmp_path):
    (tmp_path / "token").write_text("\ufeffsé:same \r\n\r\n", encoding="utf-8")
    scene = await new_scene(board_token_file=str(tmp_path / "token"))
    for path in ("", "board.js", "api/zones", "api/search?text=a", "api/zones/city/drivers/d1"):
        assert (await scene.get(path))[0] == 401
    for wrong in ("Bearer sesame", "Bearer", "Basic ?é", "sé:same"):
        assert (await scene.get("api/zones", Authorization=wrong))[0] == 401
    for right in ("Bearer sé:same", f"Basic {b64encode('anyone:sé:same'.encode()).decode()}"):
        assert (await scene.get("api/zones", Authorization=right))[0] == 200
    assert (await scene.get("healthz"))[0] == 200


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "board.example"])
def test_any_address_but_loopback_needs_a_token(host):
    with pytest.raises(UsageError, match="needs a token"):
        Access(make_config(board_host=host, board_token=" ").board)
    Access(make_config(board_host=host, board_token="sesame").board)


def test_an_empty_token_file_does_not_open_the_board(tmp_path):
    (tmp_path / "token").write_text("\n")
    with pytest.raises(UsageError, match="must hold the token"):
        Access(make_config(board_token_file=str(tmp_path / "token")).board)


def test_the_token_is_a_secret():
    config = make_config(board_token="sesame")
    assert "sesame" not in f"{config!r} {shown_values(config)}"
    result = run_command("dispatcher", "board", "--set", "board_token=sesame")
    assert result.returncode == 2
    assert "DISPATCHER_BOARD_TOKEN" in result.stderr


def test_a_tile_address_needs_its_three_numbers():
    with pytest.raises(UsageError, match="board_tiles"):
        make_config(board_tiles="http://127.0.0.1/tiles")


async def test_a_new_token_replaces_the_old_and_an_emptied_file_does_not_open_the_board(new_scene, tmp_path):
    (file := tmp_path / "token").write_text("old")
    scene = await new_scene(board_token_file=str(file))
    for text, valid in (("", "old"), ("new", "new")):
        file.write_text(text)
        for token in ("", "old", "new"):
            assert (await scene.get("api/zones", Authorization=f"Bearer {token}"))[0] == (
                200 if token == valid else 401
            )
