"""A company's own topics: mappings, Avro, Protobuf and the schema registry, all behind `Feeds`."""

from dispatcher.feeds.districts import with_district_pools
from dispatcher.feeds.inputs import Feeds
from dispatcher.feeds.records import InputRecord, PlainRecord
from dispatcher.feeds.registry_api import RegistryDown

__all__ = ["Feeds", "InputRecord", "PlainRecord", "RegistryDown", "with_district_pools"]
