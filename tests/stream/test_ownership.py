"""A second deployment that shares something with the first by mistake."""

import pytest

from tests.support.deployment import eventually, location, order

OWN_STATE = {"state_topic": "state-2", "journal_topic": "journal-2", "assignments_topic": "assignments-2"}


@pytest.fixture
async def live(deployment):
    instance = await deployment.start().ready()
    await deployment.send(location("d1"), order("o1"))
    await deployment.assignments(at_least=1)
    return instance


async def refusal(deployment, **settings):
    second = deployment.start(**settings)
    assert await second.exit_code() == 2
    return second.log_text


async def test_a_copy_is_refused_with_the_cause_and_disturbs_nothing(deployment, live):
    group, changelog = f"{deployment.settings['topic_prefix']}copy", deployment.topics.state

    own_group = await refusal(deployment, group=group, assignments_topic="assignments-2")
    assert f"the changelog {changelog} belongs to another deployment" in own_group
    assert "dispatcher is in use by" in await refusal(deployment, **OWN_STATE)
    assert "still runs" in await refusal(deployment, group=group, take_over=True)

    await deployment.send(order("o2"))
    assert [event["order_id"] for event in await deployment.assignments(at_least=2)] == ["o1", "o2"]
    assert (live.metric("restores_total"), live.metric("rebalances_total")) == (2, 1)


async def test_a_stopped_deployment_keeps_its_group_and_changelog_until_they_are_taken_over(deployment, live):
    await live.terminate()
    assert f"the deployment with the changelog {deployment.topics.state}" in await refusal(deployment, **OWN_STATE)
    group = f"{deployment.settings['topic_prefix']}renamed"

    successor = await deployment.start(group=group, take_over=True).ready()
    await deployment.send(order("o2"))

    _, second = await deployment.assignments(at_least=2)
    assert {stop["order_id"] for stop in second["route"]} == {"o1", "o2"}
    await successor.terminate()
    assert "take_over=true" in await refusal(deployment)
    again = deployment.start(group=group)
    await eventually(lambda: again.logged("window_closed"))
