"""The settings of `dispatcher board`."""

import re
from typing import Annotated

from msgspec import Meta, Struct

_TILE_ADDRESS = re.compile(r"https?://[A-Za-z0-9.-]+(:\d+)?/\S*")


class BoardSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    board_host: Annotated[str, Meta(min_length=1, description="Its address; any but loopback needs a token")] = (
        "127.0.0.1"
    )
    board_port: Annotated[int, Meta(ge=0, le=65_535, description="Its port; 0 takes any free one")] = 8080
    board_names: Annotated[str, Meta(description="Host names that it also answers to, separated by commas")] = ""
    board_token: Annotated[str, Meta(description="What a visitor must give to see it", extra={"secret": True})] = ""
    board_token_file: Annotated[str, Meta(description="A file that holds the token")] = ""
    board_actions: Annotated[bool, Meta(description="Operators may act from it, through commands_topic")] = False
    board_operators_file: Annotated[str, Meta(description="A file with a line NAME:TOKEN for each operator")] = ""
    board_tiles: Annotated[str, Meta(description="The address of street tiles, with {z}, {x} and {y}")] = ""
    board_tiles_credit: Annotated[str, Meta(description="The credit that the tiles' owner asks for")] = ""

    def __post_init__(self) -> None:
        tiles = self.board_tiles
        if tiles and not (_TILE_ADDRESS.fullmatch(tiles) and all(part in tiles for part in ("{z}", "{x}", "{y}"))):
            raise ValueError("board_tiles needs an address such as https://tiles.example.com/{z}/{x}/{y}.png")

    def __repr__(self) -> str:
        """Leaves the token out of tracebacks and logs."""
        return f"BoardSettings(board_host={self.board_host!r}, board_port={self.board_port}, ...)"
