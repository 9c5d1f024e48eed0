"""The settings of road travel times."""

from typing import Annotated

from msgspec import Meta, Struct


class RoadSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    osrm_url: Annotated[str, Meta(description="The OSRM server; empty means straight-line times")] = ""
