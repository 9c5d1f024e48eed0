"""Operators' actions, from the request to the dispatcher's answer."""

import asyncio
from base64 import b64encode

import orjson
import pytest

from dispatcher import make_config
from dispatcher.board.access import Access
from dispatcher.board.desk import NotSentError, UnconfirmedError
from dispatcher.board.ledger import Ledger
from dispatcher.errors import UsageError
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import DriverStatus, OrderReleased
from tests.board.operating import HELPERS, TOKENS, stall_with_food
from tests.support.programs import run_command

RELEASE = {"action": "release", "order_id": "o1"}
GIVE = {"action": "assign", "order_id": "o1", "driver_id": "near"}


async def order(scene):
    return await scene.json("api/zones/city/orders/o1")


async def states(scene):
    return [(row["state"], row["detail"]) for row in (await scene.json("api/actions"))["actions"]]


async def obeyed(scene, action, **fleet):
    status, row = await scene.post(action)
    assert (status, row.get("state")) == (202, "pending"), row
    scene.stand(1, **fleet)
    assert (await states(scene))[0] == ("obeyed", "")
    return await order(scene)


async def test_food_on_board_is_handed_over_and_arrives_when_the_suggestion_said(desk):
    stall_with_food(desk)
    before = await order(desk)
    assert (before["trouble"], [each["kind"] for each in before["alerts"]]) == ("stalled", ["stalled"])
    best, other = (await desk.json("api/suggestions?zone=city&id=o1"))["drivers"]
    assert (best["driver_id"], best["distance_m"], other["driver_id"]) == ("near", 300, "far")
    after = await obeyed(desk, GIVE | {"note": "flat tyre", "version": before["version"]}, stuck=1900, **HELPERS)
    assert (after["driver_id"], after["dropoff_at"]) == ("near", best["dropoff_at"])
    assert after["handover"] == {"place": {"x": 1900, "y": 0}, "holder_id": "stuck"}
    assert "at the hand-over" in after["beliefs"][0]["text"]
    assert [each["text"] for each in after["events"] if each.get("actor")] == [
        "Released from its driver (ana): flat tyre",
        "A driver was chosen (ana): flat tyre",
    ]


@pytest.mark.parametrize(
    ("is_collected", "food", "holder"),
    [
        (False, None, None),
        (False, "restaurant", None),
        (False, "driver", "stuck"),
        (True, None, "stuck"),
        (True, "restaurant", None),
    ],
)
async def test_the_next_driver_goes_where_the_operator_says_that_the_food_is(desk, is_collected, food, holder):
    desk.order("o1")
    desk.stand(1, stuck=700)
    if is_collected:
        desk.send("order_picked_up", order_id="o1")
    desk.stand(1, stuck=900, **HELPERS)
    await obeyed(desk, GIVE | {"food": food}, stuck=900, **HELPERS)
    pickup = (await desk.json("api/zones/city/drivers/near"))["route"][0]["location"]
    assert [each["type"] for each in desk.written] == ["order_released", "order_assigned"]
    assert pickup["x"] == (900 if holder else 1500)
    assert ((await order(desk))["handover"] or {}).get("holder_id") == holder


async def test_food_that_waits_for_a_hand_over_is_given_on_and_stays_with_its_holder(desk):
    stall_with_food(desk)
    assert (await obeyed(desk, RELEASE, stuck=1900, **HELPERS))["driver_id"] == "near"
    after = await obeyed(desk, GIVE | {"driver_id": "far", "food": "driver"}, stuck=1900, **HELPERS)
    assert (after["driver_id"], after["handover"]) == ("far", {"place": {"x": 1900, "y": 0}, "holder_id": "stuck"})


async def test_food_that_an_earlier_driver_may_have_is_fetched_from_that_one(desk):
    desk.order("o1")
    desk.stand(3, stuck=1500)
    desk.send("order_released", order_id="o1")
    desk.stand(1, stuck=1900, **HELPERS)
    before = await order(desk)
    assert (before["driver_id"], before["food"]) == ("near", {"place": None, "driver_id": "stuck"})
    status, refusal = await desk.post(GIVE | {"driver_id": "far"})
    assert (status, "where the food is" in refusal["error"]) == (409, True)
    after = await obeyed(desk, GIVE | {"driver_id": "far", "food": "driver"}, stuck=1900, **HELPERS)
    assert after["handover"] == {"place": {"x": 1900, "y": 0}, "holder_id": "stuck"}


def ride_to_the_restaurant(scene):
    scene.order("o1")
    scene.stand(1, stuck=700)
    scene.stand(1, stuck=1000, far=-3000)


@pytest.mark.parametrize("action", [RELEASE, GIVE | {"driver_id": "far"}])
@pytest.mark.parametrize("report", ["order_picked_up", "order_delivered"])
async def test_a_report_that_the_board_has_not_seen_outranks_the_preselected_place(desk, action, report):
    ride_to_the_restaurant(desk)
    desk.send(report, ts=desk.now, order_id="o1")
    await desk.post(action | {"food": (await order(desk))["food"]["place"]})
    desk.stand(1, stuck=1550, far=-3000)
    after = await order(desk)
    if report == "order_delivered":
        assert (after["outcome"], (await states(desk))[0][0]) == ("delivered", "refused")
    else:
        assert after["handover"]["holder_id"] == "stuck"


async def test_a_pickup_that_crosses_the_action_is_not_taken_for_the_new_drivers(desk):
    ride_to_the_restaurant(desk)
    await desk.post(GIVE | {"driver_id": "far", "food": "restaurant"})
    desk.send("order_picked_up", ts=desk.now + 50, order_id="o1")
    desk.stand(1, stuck=1500, far=-3000)
    after = await order(desk)
    assert (after["driver_id"], after["status"]) == ("far", "assigned")
    assert any("cannot have made it" in each["text"] for each in after["events"])


async def test_a_plan_alone_does_not_outrank_the_operator(new_desk):
    desk = await new_desk(progress="planned")
    desk.order("o1")
    desk.stand(1, stuck=1400, **HELPERS)
    # By the plan, the food is collected before the command's time.
    desk.board.store.commits[0].closed += 59
    after = await obeyed(desk, GIVE | {"food": "restaurant"}, stuck=1400, **HELPERS)
    assert (after["driver_id"], after["handover"]) == ("near", None)


async def test_no_driver_is_sent_while_a_reported_stop_waits_for_the_round(desk):
    stall_with_food(desk)
    desk.send("order_delivered", order_id="o1")
    desk.commit()
    status, refusal = await desk.post({"action": "remake", "order_id": "o1"})
    assert (status, "Reported as delivered" in refusal["error"], desk.written) == (409, True, [])


async def test_a_form_is_outrun_by_a_return_and_by_doubt_about_the_food(desk):
    ride_to_the_restaurant(desk)
    before = await order(desk)
    desk.stand(2, stuck=1500)
    now = await order(desk)
    assert (now["status"], before["food"]["place"], now["food"]["place"]) == (before["status"], "restaurant", None)
    assert (await desk.post(RELEASE | {"food": "restaurant", "version": before["version"]}))[0] == 409
    desk.send("order_picked_up", order_id="o1")
    desk.stand(1, stuck=1700)
    before = await order(desk)
    desk.send("order_failed", order_id="o1", return_food=True)
    desk.stand(1, stuck=1900)
    assert (await desk.post(RELEASE | {"version": before["version"]}))[0] == 409


async def test_food_that_a_stranger_collected_can_only_be_remade(desk):
    desk.order("o1")
    desk.close()
    desk.send("order_picked_up", order_id="o1")
    desk.close()
    assert (await order(desk))["actions"] == ["remake", "deliver", "fail"]


async def test_of_drivers_who_would_arrive_together_the_nearest_is_suggested_first(desk):
    desk.order("o1", deliver_after=desk.now + 4 * 3600)
    desk.stand(2, **HELPERS)
    found = (await desk.json("api/suggestions?zone=city&id=o1"))["drivers"]
    assert [each["driver_id"] for each in found] == ["near", "far"]


async def test_an_action_outranks_an_earlier_one_from_a_clock_that_is_ahead(new_desk):
    desk = await new_desk(progress="planned")
    desk.order("o1", ready_at=desk.now + 1200)
    desk.send("order_assigned", ts=desk.now + 250, order_id="o1", driver_id="far")
    desk.stand(1, **HELPERS)
    assert (await obeyed(desk, GIVE | {"driver_id": "near"}, **HELPERS))["driver_id"] == "near"


async def test_what_others_write_to_the_topic_bars_no_action_for_long(desk):
    stall_with_food(desk)
    stamp = {"zone": "city", "actor": "a script"}
    desk.board.ledger.hear(encode(DriverStatus(ts=desk.now + 1, driver_id="near", capacity=3, **stamp)))
    assert await states(desk) == []
    # A dead letter to the dispatcher.
    desk.board.ledger.hear(encode(OrderReleased(ts=desk.now + 7200, order_id="o1", **stamp)))
    assert (await desk.post(GIVE))[0] == 409
    desk.stand(4, stuck=1900, **HELPERS)
    assert (await desk.post(GIVE))[0] == 202


@pytest.mark.parametrize("name", [{"driver_id": "d1"}, {"zone": "city"}])
async def test_a_restarted_board_does_not_call_a_pause_refused_because_it_was_resumed(desk, name):
    desk.stand(1, d1=0)
    for action in ("pause", "resume"):
        await desk.post({"action": action} | name)
        desk.stand(1, d1=0)
    desk.board.ledger = Ledger(60)
    for command in desk.written:
        desk.board.ledger.hear(orjson.dumps(command))
    assert await states(desk) == [("obeyed", "")] * 2


async def test_a_remake_a_failure_and_a_delivery_each_say_who_did_it(desk):
    stall_with_food(desk)
    fleet, asked_at = {"stuck": 1900, **HELPERS}, desk.now
    remade = await obeyed(desk, {"action": "remake", "order_id": "o1", "ready_in_s": 600}, **fleet)
    assert (remade["handover"], remade["ready_at"], remade["driver_id"]) == (None, asked_at + 600, "near")
    failed = await obeyed(desk, {"action": "fail", "order_id": "o1"}, **fleet)
    assert (failed["outcome"], failed["ended_by"], failed["ended_at"]) == ("failed", "ana", desk.now - 60)
    assert (await obeyed(desk, GIVE | {"driver_id": "far"}, **fleet))["driver_id"] == "far"
    await desk.post({"action": "deliver", "order_id": "o1"}, TOKENS["<b>bo</b>"])
    desk.close()
    done = await order(desk)
    assert (done["outcome"], done["ended_by"], done["actions"]) == ("delivered", "<b>bo</b>", ["remake"])


@pytest.mark.parametrize("name", [{"order_id": "o1"}, {"restaurant_id": "r1"}, {"zone": "city"}])
async def test_a_pause_holds_an_order_until_it_is_resumed(desk, name):
    desk.order("o1")
    desk.close()
    paused = await obeyed(desk, {"action": "pause", "for_s": 900} | name, d1=0)
    [pause] = (await desk.json("api/zone?zone=city"))["pauses"]
    assert (paused["status"], paused["pauses"]) == ("paused", [pause])
    assert (pause["actor"], pause["until"]) == ("ana", desk.now + 840)
    resumed = await obeyed(desk, {"action": "resume"} | name, d1=0)
    assert (resumed["driver_id"], resumed["pauses"]) == ("d1", [])


async def test_a_driver_is_paused_unless_their_app_says_otherwise_afterwards(desk):
    desk.order("o1", skills=["none has it"])
    desk.stand(1, d1=0)
    await obeyed(desk, {"action": "pause", "driver_id": "d1"}, d1=0)
    assert (await desk.json("api/zones/city/drivers/d1"))["status"] == "paused"
    await desk.post({"action": "resume", "driver_id": "d1"})
    desk.driver("d1", paused=True)
    desk.close()
    assert (await states(desk))[0] == ("refused", "a later event said otherwise")


async def test_an_alert_is_acknowledged(desk):
    stall_with_food(desk)
    [alert] = (await order(desk))["alerts"]
    after = await obeyed(desk, {"action": "acknowledge", "alert_id": alert["alert_id"]}, stuck=1900)
    assert after["alerts"][0]["acknowledged"]["actor"] == "ana"


@pytest.mark.parametrize(
    ("action", "meanwhile", "detail"),
    [
        (RELEASE, ("order_cancelled", {"order_id": "o1"}), "the order is over"),
        ({"action": "deliver", "order_id": "o1"}, ("order_cancelled", {"order_id": "o1"}), "the order is over"),
        (GIVE, ("driver_offline", {"driver_id": "near"}), "the driver is offline. The order was released"),
    ],
)
async def test_the_state_alone_shows_a_refusal(desk, action, meanwhile, detail):
    stall_with_food(desk)
    desk.send(meanwhile[0], ts=desk.now, **meanwhile[1])
    await desk.post(action)
    desk.now += 60
    desk.dispatcher.close(desk.now)
    # The output topic lags behind the changelog.
    desk.commit(outputs=())
    [(state, said)] = await states(desk)
    assert (state, said[: len(detail)]) == ("refused", detail)


async def test_the_same_action_is_sent_once_and_another_waits_its_turn(desk):
    stall_with_food(desk)
    answers = await asyncio.gather(desk.post(GIVE), desk.post(GIVE), desk.post(GIVE, TOKENS["<b>bo</b>"]))
    assert len({row["id"] for _, row in answers}) == 1
    status, refusal = await desk.post(RELEASE)
    assert (status, "is pending" in refusal["error"], len(desk.written)) == (409, True, 2)


@pytest.mark.parametrize(
    ("action", "status", "cause"),
    [
        (GIVE | {"version": "old"}, 409, "changed meanwhile"),
        (GIVE | {"driver_id": "nobody"}, 409, "no such driver"),
        (GIVE | {"driver_id": "stuck"}, 409, "has the order already"),
        (RELEASE | {"order_id": "o2"}, 409, "no such order"),
        ({"action": "pause", "order_id": "o2"}, 409, "no such order"),
        ({"action": "pause", "zone": "town"}, 409, "no such zone"),
        ({"action": "acknowledge", "alert_id": "x"}, 409, "no such alert"),
        ({"action": "pause"}, 400, "exactly one"),
        (RELEASE | {"actor": "somebody else"}, 400, "actor"),
        (RELEASE | {"note": "x" * 100_000}, 400, "no action"),
        ([], 400, "no action"),
    ],
)
async def test_what_does_not_fit_writes_nothing_and_says_why(desk, action, status, cause):
    stall_with_food(desk)
    found, answer = await desk.post(action)
    assert (found, cause in answer["error"], desk.written) == (status, True, [])


async def test_an_action_that_the_dispatcher_never_reads_is_never_done(desk):
    stall_with_food(desk)

    async def write_elsewhere(*_):
        pass

    desk.write = write_elsewhere
    await desk.post(RELEASE)
    desk.stand(3, stuck=1900)
    assert await states(desk) == [("pending", "")]
    desk.stand(1, stuck=1900)
    [(state, detail)] = await states(desk)
    assert (state, "commands_topic" in detail) == ("unanswered", True)
    desk.stand(15, stuck=1900)
    assert await states(desk) == []


async def test_a_write_that_failed_is_told_from_one_in_doubt_which_is_safe_to_repeat(desk):
    stall_with_food(desk)
    write, faults = desk.write, [NotSentError("Kafka does not answer"), UnconfirmedError()]

    async def fail(pool, commands):
        if isinstance(fault := faults.pop(0), UnconfirmedError):
            for command in commands:
                desk.dispatcher.submit(encode(command))
        raise fault

    desk.write = fail
    assert ((await desk.post(GIVE))[0], await states(desk)) == (503, [])
    assert (await desk.post(GIVE))[1]["state"] == "unanswered"
    desk.write = write
    assert (await desk.post(GIVE))[1]["state"] == "pending"
    desk.stand(1, stuck=1900, **HELPERS)
    assert (await states(desk), (await order(desk))["attempt"]) == ([("obeyed", "")], 2)


async def test_the_topic_gives_a_restarted_board_its_actions_back(desk):
    stall_with_food(desk)
    await desk.post(GIVE)
    rows, desk.board.ledger = await desk.json("api/actions"), Ledger(60)
    for raw in (b"\xff", b'{"type":"order_ready"}', *map(orjson.dumps, desk.written)):
        desk.board.ledger.hear(raw)
    assert await desk.json("api/actions") == rows


def basic(name, token):
    return f"Basic {b64encode(f'{name}:{token}'.encode()).decode()}"


@pytest.mark.parametrize("viewers_token", ["", "look"])
async def test_only_an_operator_on_the_boards_own_page_can_act(new_desk, viewers_token):
    desk = await new_desk(board_token=viewers_token)
    stall_with_food(desk)
    for token, headers in [
        (None, {}),
        ("look", {}),
        (None, {"Authorization": basic("ana", "look")}),
        (TOKENS["ana"], {"Origin": "http://elsewhere.example"}),
        (TOKENS["ana"], {"Origin": "http://127.0.0.1:1"}),
        (TOKENS["ana"], {"Origin": "null"}),
        (TOKENS["ana"], {"Sec-Fetch-Site": "same-site"}),
        (TOKENS["ana"], {"Content-Type": "text/plain"}),
        (TOKENS["ana"], {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}),
    ]:
        assert (await desk.post(RELEASE, token, **headers))[0] in (401, 403, 415)
    assert desk.written == []
    own = {"Origin": str(desk.address).rstrip("/"), "Authorization": basic("ana", TOKENS["<b>bo</b>"])}
    assert (await desk.post(RELEASE, None, **own))[0] == 202
    assert [each["actor"] for each in desk.written] == ["<b>bo</b>"]


async def test_without_the_setting_even_an_operator_only_looks(new_desk):
    scene = await new_desk(board_actions=False)
    stall_with_food(scene)
    status, answer = await scene.post(RELEASE)
    assert (status, "read-only" in answer["error"], scene.written) == (403, True, [])


async def test_a_login_ends_with_its_line_and_an_emptied_file_opens_nothing(new_desk, tmp_path):
    desk, file = await new_desk(board_token="look"), tmp_path / "operators"
    stall_with_food(desk)
    file.write_text("\ufeff# The night shift\r\n\r\n zoë : new \r\n", encoding="utf-8")
    assert (await desk.post(RELEASE))[0] == 401
    assert (await desk.post(RELEASE, "new"))[1]["actor"] == "zoë"
    file.write_text("")
    assert [(await desk.post(RELEASE, token))[0] for token in ("new", None)] == [401, 401]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "needs logins"),
        ("sesame", "line 1: write NAME:TOKEN"),
        ("ana:sesame\nbo:sesame", "line 2: another operator has the same token"),
        ("ana:look", "the viewers' token"),
    ],
)
def test_logins_that_cannot_work_are_refused_without_quoting_a_token(tmp_path, text, cause):
    (file := tmp_path / "operators").write_text(text)
    with pytest.raises(UsageError, match=cause) as refusal:
        Access(make_config(board_actions=True, board_operators_file=str(file), board_token="look").board)
    assert "sesame" not in str(refusal.value).replace(str(file), "")


def test_actions_need_a_topic():
    result = run_command("dispatcher", "board", "--set", "board_actions=true")
    assert (result.returncode, "needs commands_topic" in result.stderr) == (2, True)
