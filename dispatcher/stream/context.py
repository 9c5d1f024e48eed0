"""What the partitions of one instance share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from dispatcher.events.control import LogHeader
from dispatcher.feeds import Feeds
from dispatcher.machine import Dispatcher
from dispatcher.settings import Config
from dispatcher.stream.concurrency import TimeSlicer
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.topics import Partitioning
from dispatcher.stream.reporting import Reporter


@dataclass(frozen=True)
class Context:
    cluster: Cluster
    partitioning: Partitioning
    reporter: Reporter
    feeds: Feeds
    # The settings in force, given the header of the log that was played, if any.
    config_for: Callable[[LogHeader | None], Config]
    new_dispatcher: Callable[[Config], Dispatcher]
    time_slicer: TimeSlicer = field(default_factory=TimeSlicer)
