"""A log's lines as records: which feed a file belongs to, and how a line holds a binary record."""

import base64
import warnings
from collections.abc import Sequence
from pathlib import Path

from dispatcher.errors import BadRecord, UsageError
from dispatcher.events.batch import Source
from dispatcher.events.codec import Decoded, Reader
from dispatcher.events.control import LogHeader
from dispatcher.feeds import Feeds, PlainRecord
from dispatcher.settings import Config
from dispatcher.textfiles import display_name


class LogFile:
    """`TOPIC=FILE` names a file's feed, and so does a file called after the topic."""

    def __init__(self, argument: str | Path, config: Config, feeds: Feeds) -> None:
        self._config, self._feeds = config, feeds
        self._topics = [topic for feed in config.feeds for topic in feed.topics]
        topic, _, rest = str(argument).partition("=")
        self._topic: str | None
        if rest and topic in self._topics:
            self.path, self._topic = rest, topic
        else:
            self.path, name = str(argument), Path(Path(argument).name.removesuffix(".gz"))
            self._topic = next((each for each in (name.name, name.stem) if each in self._topics), None)

    def decode(self, lines: Sequence[bytes], places: Source) -> Decoded:
        if self._topic is None and (first := next(filter(bytes.strip, lines), None)):
            self._topic = self._topic_of(first)
        if not self._topic:
            return self._feeds.decode_values(lines, places)
        topic, config = self._config.service.topic_prefix + self._topic, self._config
        feed = next(feed for feed in config.feeds if self._topic in feed.topics)
        if feed.schema_file or config.registry.schema_registry_url:
            lines = list(map(_from_base64, lines))
        return self._feeds.decode([PlainRecord(topic, line) for line in lines], origins=places)

    def _topic_of(self, first_line: bytes) -> str:
        """For a file that names no feed. Empty means that it is read unaided."""
        if not self._topics:
            return ""
        name, advice = display_name(self.path), f"write TOPIC=FILE, with one of {', '.join(self._topics)}"
        with warnings.catch_warnings(action="ignore"):
            contents = Reader().read(first_line)
        if contents and not isinstance(contents[0], BadRecord):
            if not isinstance(contents[0], LogHeader):
                warnings.warn(f"{name} holds events, and is read with no mapping; to map it, {advice}", stacklevel=2)
            return ""
        if len(self._config.feeds) > 1:
            raise UsageError(f"{name} may be from any feed: {advice}")
        return self._topics[0]


def _from_base64(line: bytes) -> bytes:
    try:
        return base64.b64decode(line.strip(), validate=True)
    except ValueError:
        return line
