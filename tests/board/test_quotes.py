import aiohttp
import pytest


def order(scene, **fields):
    trip = {"restaurant_id": "r1", "pickup": {"x": 1500, "y": 0}, "dropoff": {"x": 2500, "y": 500}}
    return {"type": "order_created", "ts": scene.now + 5, "order_id": "asked", **trip, **fields}


async def post(scene, zone="city", **request):
    async with (
        aiohttp.ClientSession() as session,
        session.post(f"{scene.address}api/zones/{zone}/quote", **request) as answer,
    ):
        return answer.status, await (answer.json() if answer.content_type == "application/json" else answer.text())


@pytest.mark.parametrize("settings", [{"progress": "planned"}, {"learn": True}, {"pools": {"city": "all"}}])
async def test_the_board_quotes_as_the_dispatcher_does(new_scene, settings):
    scene, quotes = await new_scene(**settings), []

    async def compare():
        scene.commit()
        quotes.append(scene.dispatcher.quote(order(scene, zone="city")))
        assert await post(scene, json=order(scene)) == (200, quotes[-1])

    scene.driver("anna")
    await compare()
    scene.order("first", restaurant_id="r2", dropoff={"x": 0, "y": 3000})
    await compare()
    scene.close()
    scene.send("order_ready", order_id="first", ts=scene.now + 400)
    scene.stand(8, anna=0, bob=200)
    await compare()
    scene.send("dispatch_paused", restaurant_id="r1")
    await compare()
    assert [quote["reason"] for quote in quotes] == [None, None, None, "paused"]


async def test_each_error_is_json_that_names_its_cause(scene):
    assert (await post(scene, json=order(scene)))[0] == 503
    scene.stand(1, anna=0)
    for zone, request, status, words in [
        ("city", {"data": b"{"}, 400, "JSON"),
        ("city", {"json": order(scene, pickup=None)}, 400, "pickup"),
        ("city", {"json": order(scene, dropoff={"x": 10**7, "y": 0})}, 400, "max_trip_m"),
        ("city", {"json": order(scene, zone="town")}, 400, "'town'"),
        ("city", {"data": b" " * 100_000}, 413, "65536 bytes"),
        ("town", {"json": order(scene)}, 404, "no such zone"),
    ]:
        answer = await post(scene, zone, **request)
        assert answer[0] == status and words in answer[1]["error"], answer


async def test_a_quote_from_old_data_says_so(scene):
    scene.stand(1, anna=0)
    scene.board.obstacle = "Kafka is away"
    assert "Kafka is away" in (await post(scene, json=order(scene)))[1]["stale"]


async def test_it_needs_the_token(new_scene):
    scene = await new_scene(board_token="secret")
    scene.stand(1, anna=0)
    assert (await post(scene, json=order(scene)))[0] == 401
    assert (await post(scene, json=order(scene), headers={"Authorization": "Bearer secret"}))[0] == 200


async def test_a_pause_from_before_the_first_driver_counts(scene):
    scene.send("dispatch_paused", restaurant_id="r1")
    scene.close()
    scene.stand(1, anna=0)
    assert (await post(scene, json=order(scene)))[1]["reason"] == "paused"
