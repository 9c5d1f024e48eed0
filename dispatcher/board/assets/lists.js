// The counts and the four lists.

const LISTS = ["alerts", "late", "waiting", "drivers"];
const TROUBLES = { stalled: "has stalled", off_route: "is off route", silent: "is silent" };

const andMore = (count) => count > 0 && note(`And ${number(count)} more, which the search finds by id.`);
const allWell = (text) => element("p", "all-well", text);

function showCounts({ counts }) {
  const tile = (list, count, title, remark, countClass, remarkClass = "") => {
    const parts = [element("b", countClass, number(count)), element("span", "title", title), element("span", `note ${remarkClass}`, remark)];
    return Object.assign(element("button", { class: "card", type: "button" }, parts), { onclick: () => focusList(list) });
  };
  const [stuck, late] = [counts.no_driver_found, counts.late + counts.late_with_no_driver];
  const elsewhere = counts.drivers_elsewhere ? `; ${number(counts.drivers_elsewhere)} working from other zones` : "";
  fill(
    "counts",
    tile("alerts", counts.open_alerts, "Open alerts", counts.open_alerts ? "A person should look" : "None at the moment", counts.open_alerts ? "bad" : ""),
    tile("late", late, "Expected late", `${number(counts.nearly_late)} nearly late`, late ? "bad" : "", counts.nearly_late ? "warn" : ""),
    tile("waiting", counts.waiting, "Orders waiting", `${number(stuck)} found no driver`, "", stuck ? "warn" : ""),
    tile("drivers", counts.drivers, "Drivers online", `${number(counts.free)} free; ${counted(counts.under_way, "order")} out${elsewhere}`, ""),
  );
}

function focusList(id) {
  byId(id).closest("section").scrollIntoView({ block: "nearest" });
  (byId(id).querySelector("a") ?? byId(id).closest("section")).focus();
}

function whereOrderIs({ order_id, status, driver_id }, alert) {
  const isInRoute = status === "assigned" || status === "on_board";
  const fates = { waiting: " waits for another driver", paused: " is paused", presumed: " seems delivered", finished: " is closed" };
  const fate = isInRoute && driver_id !== alert.driver_id ? [" is now with ", link("driver", driver_id)] : fates[status];
  return [" · Order ", link("order", order_id), fate];
}

function alertRow(alert, now) {
  const names = [alert.driver_id && ["Driver ", link("driver", alert.driver_id)], alert.orders.map((order) => whereOrderIs(order, alert))];
  if (!alert.driver_id && alert.orders.length) names[1][0][0] = "Order ";
  const { acknowledged } = alert;
  const inHand = acknowledged
    ? element("p", "in-hand", "In hand", acknowledged.actor && [": ", isolated(acknowledged.actor)], acknowledged.note && [" · ", isolated(acknowledged.note)])
    : alert.is_open && alert.alert_id && acknowledgeButton(alert.alert_id);
  return listRow(
    JSON.stringify([alert.kind, alert.driver_id, alert.at, alert.orders[0]?.order_id]),
    alert.is_open ? "is-open" : "",
    element("div", "bar", element("b", "", alert.title, alert.zones?.map(zoneTag)), element("span", "note", alert.at && ago(alert.at, now))),
    element("p", "", names),
    note(sentence(alert.detail), " ", alert.advice),
    inHand,
  );
}

function showAlerts({ alerts, counts, as_of }) {
  const [open, over] = [true, false].map((isOpen) => alerts.filter((alert) => alert.is_open === isOpen).map((alert) => alertRow(alert, as_of)));
  fill(
    "alerts",
    open.length ? open : over.length ? note("No alert is open.") : allWell("No alert is open."),
    over.length ? [element("h3", "", "Earlier, and no longer open"), over] : null,
    andMore(counts.alerts - alerts.length),
  );
}

function showLate({ late, counts }) {
  const row = (order) => {
    const states = { stranded: "Stranded", paused: "Paused" };
    const who = order.driver_id
      ? ["Driver ", link("driver", order.driver_id), order.trouble && element("b", "bad", ` ${TROUBLES[order.trouble] ?? "is in trouble"}`)]
      : (states[order.status] ?? (order.is_planned ? "A driver is lined up" : "No driver yet"));
    const bound = order.is_planned ? "" : order.late_s > 0 ? "at least " : "at most ";
    return listRow(
      order.order_id,
      order.late_s > 0 ? "is-late" : "is-nearly-late",
      element(
        "div",
        "bar",
        element("span", "", link("order", order.order_id), zoneTag(order.zone)),
        element("b", order.late_s > 0 ? "bad" : "warn", Math.abs(order.late_s) < 60 && bound ? "due now" : bound + lateness(order.late_s)),
      ),
      note(who, ` · promised by ${timeOfDay(order.promised_at)}`),
    );
  };
  const unlisted = counts.late + counts.late_with_no_driver + counts.nearly_late - late.length;
  fill("late", late.length ? late.map(row) : allWell("No order is late, or nearly."), andMore(unlisted));
}

function pauseRow(pause) {
  const until = pause.until ? ` until ${timeOfDay(pause.until)}` : " until it is resumed";
  return listRow(
    `${pause.scope} ${pause.name}`,
    "is-pause",
    element("p", "", `The ${pause.scope} `, element("b", "", isolated(pause.name)), ` is paused${until}.`),
    (pause.actor || pause.note) && note(isolated(pause.actor), pause.actor && pause.note && ": ", isolated(pause.note)),
    resumeButton(pause.scope, pause.name),
  );
}

function showWaiting({ waiting, pauses, counts, as_of }) {
  const row = (order) => {
    const isOverdue = order.promised_at < as_of;
    const promise = element("span", isOverdue ? "note bad" : "note", `${isOverdue ? "was due" : "due"} ${timeOfDay(order.promised_at)}`);
    const name = element("span", "", link("order", order.order_id), " from ", isolated(order.restaurant_id), zoneTag(order.zone));
    return listRow(
      order.order_id,
      order.reason && !order.is_planned_wait ? "is-stuck" : "",
      element("div", "bar", name, promise),
      note(`${order.reason_text}. `, order.dropoff_at && `Planned to arrive at ${timeOfDay(order.dropoff_at)}. `, `Ordered ${ago(order.created_at, as_of)}.`),
    );
  };
  fill("waiting", pauses.map(pauseRow), waiting.length ? waiting.map(row) : allWell("No order is waiting."), andMore(counts.waiting - waiting.length));
}

function showDrivers({ drivers, counts }) {
  const row = (driver) => {
    const [status] = driver.status_text.split(":");
    const work = driver.orders ? `${status}: ${counted(driver.orders, "order")}` : status;
    const name = element("span", "", link("driver", driver.driver_id), zoneTag(driver.zone));
    return listRow(driver.driver_id, driver.has_alert ? "is-open" : "", element("div", "bar", name, element("span", "note", work)));
  };
  const unlisted = counts.drivers + counts.drivers_elsewhere - drivers.length;
  fill("drivers", drivers.length ? drivers.map(row) : allWell("No driver is online."), andMore(unlisted));
}

// With no overview, the lists claim nothing.
function showLists(overview) {
  if (overview) [showCounts, showAlerts, showLate, showWaiting, showDrivers].forEach((show) => show(overview));
  else ["counts", ...LISTS].forEach((id) => fill(id));
  fill("zone-actions", overview && pauseZoneButton(overview));
}

// Up and down go from row to row, and so does Tab, through all that a row holds.
function moveInList(event) {
  const stops = [...event.currentTarget.querySelectorAll(".row")].map((row) => [row, row.querySelector("a, button")]).filter(([, first]) => first);
  const at = stops.findIndex(([row]) => row.contains(event.target));
  const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: stops.length - 1 }[event.key];
  if (to === undefined) return;
  event.preventDefault();
  stops[Math.max(to, 0)]?.[1].focus();
}

// Left and right go from list to list.
function moveBetweenLists(event, id) {
  const next = LISTS[LISTS.indexOf(id) + { ArrowLeft: -1, ArrowRight: 1 }[event.key]];
  if (next && !event.altKey) focusList(next);
}

for (const id of LISTS) {
  byId(id).closest("section").addEventListener("keydown", (event) => {
    moveInList(event);
    moveBetweenLists(event, id);
  });
}
