"""What the partitions of one instance share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from dispatcher.events.control import LogHeader
from dispatcher.feeds import Feeds
from dispatcher.machine import Dispatcher, OnFault
from dispatcher.settings import Config
from dispatcher.stream.backlog import Forwarders
from dispatcher.stream.concurrency import TimeSlicer
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.topics import Partitioning
from dispatcher.stream.pace import Pace
from dispatcher.stream.reporting import Reporter
from dispatcher.stream.state.checkpoint import Layout


class NewDispatcher(Protocol):
    def __call__(self, config: Config, /, *, on_fault: OnFault) -> Dispatcher: ...


@dataclass(frozen=True)
class Context:
    cluster: Cluster
    partitioning: Partitioning
    reporter: Reporter
    layout: Layout
    # Zones that were forwarded under another pool's name, for which the layout has been read again.
    doubted_zones: set[str]
    feeds: Feeds
    # The settings in force, given the header of the log that was played, if any.
    config_for: Callable[[LogHeader | None], Config]
    new_dispatcher: NewDispatcher
    time_slicer: TimeSlicer = field(default_factory=TimeSlicer)
    forwarders: Forwarders = field(default_factory=Forwarders)
    _paces: dict[int, Pace] = field(default_factory=dict)

    def pace(self, number: int) -> Pace:
        return self._paces.setdefault(number, Pace(self.cluster.settings.broker_timeout_s))
