// The panel of one order or one driver.

function orderFacts(order) {
  const lateS = order.dropoff_at - order.promised_at;
  const beliefRow = ({ stop, text }) => [stop === "pickup" ? "Pickup" : "Drop-off", sentence(text)];
  const plan = facts([
    ["Ended", order.ended_at && [timeOfDay(order.ended_at), order.ended_by && [", by ", isolated(order.ended_by)]]],
    ["Why", order.reason_text],
    ["Driver", (order.driver_id ?? order.ended_with) && link("driver", order.driver_id ?? order.ended_with)],
    ["Lined up", order.held_for && link("driver", order.held_for)],
    ["Food is with", order.handover?.holder_id && link("driver", order.handover.holder_id)],
    zoneFact("Zone", order.zone),
    ["Restaurant", order.restaurant_id],
    ["Ordered", timeIfKnown(order.created_at)],
    ["Food ready", !order.handover && timeIfKnown(order.ready_at)],
    ["Pickup planned", timeIfKnown(order.pickup_at)],
    order.is_returning
      ? ["Return planned", timeIfKnown(order.dropoff_at)]
      : ["Drop-off planned", order.dropoff_at && [timeOfDay(order.dropoff_at), lateS > 0 && element("b", "warn", `, ${lateness(lateS)}`)]],
    ["Promised by", timeIfKnown(order.promised_at)],
    ["Not before", timeIfKnown(order.deliver_after)],
    ["Needs", order.skills?.join(", ")],
    ["Not offered again to", order.rejected_by?.join(", ")],
  ]);
  return [plan, order.beliefs.length ? [element("h3", "", "What the dispatcher believes"), section("beliefs", order.beliefs.map(beliefRow))] : null];
}

function driverFacts(driver) {
  const stopRow = (stop) => [
    timeOfDay(stop.at),
    [stop.kind === "pickup" ? "Pick up " : "Deliver ", link("order", stop.order_id), zoneTag(stop.zone), stop.is_unconfirmed && " (seems done)"],
    `${stop.kind} ${stop.order_id}`,
  ];
  const position = driver.position && Object.values(driver.position).map((value) => +value.toFixed(5));
  return [
    facts([
      ["Last heard", driver.heard_at && ago(driver.heard_at, driver.as_of)],
      zoneFact("Last in zone", driver.zone),
      ["Position", position?.join(", ")],
      ["Works for", driver.restaurant_id ?? driver.restaurant_ids?.join(", ")],
      ["Vehicle", driver.vehicle],
      ["Skills", driver.skills?.join(", ")],
      ["Shift ends", timeIfKnown(driver.shift_ends_at)],
    ]),
    driver.route.length ? [element("h3", "", "Route"), section("route", driver.route.map(stopRow))] : null,
  ];
}

const section = (key, rows) => element("div", { "data-key": key }, facts(rows));

function story(events, subject) {
  const [other, label] = subject === "order" ? ["driver", " · Driver "] : ["order", " · Order "];
  const row = (event) => [
    timeOfDay(event.window_end),
    [
      element("span", event.type === "alert" ? "bad" : "", event.text),
      event[`${other}_id`] && [label, link(other, event[`${other}_id`])],
      subject === "driver" && zoneTag(event.zone),
      event.dropoff_at && ` · drop-off ${timeOfDay(event.dropoff_at)}`,
    ],
    event.type === "eta" ? "eta" : `${event.window_end} ${event.type}`,
  ];
  return events.length ? [element("h3", "", "What happened"), section("story", events.map(row))] : null;
}

// `found` is the server's answer, or else only an `error`.
function showDetails(chosen, found) {
  byId("details").hidden = !chosen;
  document.body.classList.toggle("has-details", Boolean(chosen));
  if (!chosen) return fill("details");
  const { subject, id } = chosen;
  const isOrder = subject === "order";
  const body = found.error
    ? note(found.error)
    : [
        found.alerts.map((alert) => alertRow(alert, found.as_of)),
        element("b", "status", found.status_text),
        found.pauses?.map(pauseRow),
        (isOrder ? orderButtons : driverButtons)(found),
        (isOrder ? orderFacts : driverFacts)(found),
        story(found.events, subject),
      ];
  fill(
    "details",
    element("div", "bar", element("h2", "", isOrder ? "Order " : "Driver ", isolated(id)), element("a", { href: addressWithoutSubject() }, "Close")),
    element("div", { "data-key": `${subject} ${id}` }, body),
  );
}

// What had the focus before the panel opened.
let opener = null;

function noteOpener(focused) {
  if (!focused.matches("body, #details, #details *")) opener = focused;
}

function enterDetails() {
  byId("details").scrollTop = 0;
  byId("details").focus();
}

function leaveDetails() {
  const isThere = opener?.isConnected && opener.offsetParent;
  (isThere ? opener : byId("alerts").closest("section")).focus();
  opener = null;
}
