"""What the partitions of one instance share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from dispatcher.events.control import LogHeader
from dispatcher.machine import Dispatcher
from dispatcher.settings import Config
from dispatcher.stream.cluster import Cluster
from dispatcher.stream.reporting import Reporter
from dispatcher.stream.topics import Layout
from dispatcher.stream.turns import Turns


@dataclass(frozen=True)
class Context:
    cluster: Cluster
    layout: Layout
    reporter: Reporter
    # The settings in force, given the header of the log that was played, if any.
    config_for: Callable[[LogHeader | None], Config]
    new_dispatcher: Callable[[Config], Dispatcher]
    turns: Turns = field(default_factory=Turns)
