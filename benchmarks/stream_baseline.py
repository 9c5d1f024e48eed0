"""A consumer that only parses: `python -m benchmarks.stream_baseline BROKERS COUNT TOPIC...` prints its seconds."""

import asyncio
import sys
import time

import orjson
from aiokafka import AIOKafkaConsumer


async def consume(address: str, count: int, topics: list[str]) -> float:
    async with AIOKafkaConsumer(*topics, bootstrap_servers=address, auto_offset_reset="earliest") as consumer:
        began_at = time.perf_counter()
        while count > 0:
            for records in (await consumer.getmany(timeout_ms=1000, max_records=4000)).values():
                for record in records:
                    orjson.loads(record.value)
                count -= len(records)
        return time.perf_counter() - began_at


if __name__ == "__main__":
    print(asyncio.run(consume(sys.argv[1], int(sys.argv[2]), sys.argv[3:])))
