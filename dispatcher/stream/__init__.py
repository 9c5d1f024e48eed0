"""The dispatcher as a Kafka service.

`service` joins the consumer `group`, which starts a `worker` for each partition that it is assigned. A worker restores
the `partition` from its changelog and runs one of the `clocks`, which fetches and commits through a `task`.
"""
