// The board's page. It asks every second what has changed. Text from the data only ever becomes text nodes.

const POLL_MS = 1000;
const PATIENCE_MS = 8000;
const MOST_BANNERS = 3;

// The overview on show, and its revision.
let shown = null;
let revision = null;
// As the server last listed them.
let poolsByName = new Map();
let zonesByName = new Map();
let isPointerDown = false;

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

// Leaves equal content alone, so that a selection or the focus in it lasts.
function fill(id, ...children) {
  const fresh = element("div", "", children);
  if (fresh.innerHTML !== byId(id).innerHTML) byId(id).replaceChildren(...fresh.childNodes);
}

const timeOfDay = (seconds, timeStyle = "short") => new Date(seconds * 1000).toLocaleTimeString([], { timeStyle });
const minutes = (seconds) => (seconds < 60 ? "under 1 min" : `${Math.round(seconds / 60).toLocaleString("en")} min`);
const ago = (at, now) => (now - at < 60 ? "just now" : `${minutes(now - at)} ago`);
const sentence = (text) => text && `${text[0].toUpperCase()}${text.slice(1)}.`;
const number = (count) => count.toLocaleString("en");

// What the user looks at is in the address, so that it can be passed on: #pool=berlin&zone=mitte&order=o1.
function choice() {
  const names = new URLSearchParams(location.hash.slice(1));
  const subject = ["order", "driver"].find((each) => names.has(each));
  const place = names.has("pool") || names.has("zone") ? { pool: names.get("pool"), zone: names.get("zone") } : shown;
  return { pool: place?.pool, zone: place?.zone, chosen: subject && { subject, id: names.get(subject) } };
}

// The pool and the zone that an address means today. A repartition may have moved the zone, or made a zone of the pool.
function resolve({ pool: poolName, zone: zoneName }) {
  const named = poolsByName.get(poolName);
  const zone = zonesByName.get(zoneName ?? poolName);
  // A zone that the board has seen nothing of is shown empty.
  if (named && (!zoneName || !zone || named.zones.includes(zoneName))) return { pool: named, zone: zoneName ?? null };
  if (zone) return { pool: poolsByName.get(zone.pool), zone: zone.name };
  return { pool: poolsByName.get(zoneName) ?? [...poolsByName.values()].sort((a, b) => b.drivers - a.drivers)[0], zone: null };
}

// False for a zone with no pool, of which the page then mentions none.
const hasZones = (name) => poolsByName.get(name)?.zones.some((zone) => zone !== name);
const filterOf = (pool, zone) => (zone === pool && !hasZones(pool) ? null : zone);

function addressOf({ pool, zone }, subject, id) {
  const isLoneZone = !hasZones(pool) && (zone ?? pool) === pool && zonesByName.get(pool)?.pool === pool;
  const place = isLoneZone ? { zone: pool } : { pool, ...(filterOf(pool, zone) && { zone }) };
  return `#${new URLSearchParams(subject ? { ...place, [subject]: id } : place)}`;
}

const link = (subject, id, place = shown) => Object.assign(element("a", "", id), { href: addressOf(place, subject, id) });
const zoneTag = (zone) => hasZones(shown.pool) && element("bdi", "zone", zone);
const zoneFact = (label, zone) => [label, hasZones(shown.pool) && zone];

async function ask(path, query = {}) {
  const address = `${location.origin}${location.pathname}api/${path}?${new URLSearchParams(query)}`;
  const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  return answer.json();
}

function showCounts({ counts }) {
  const tile = (count, title, note, countClass, noteClass = "") =>
    element("div", "card", element("b", countClass, number(count)), element("h2", "", title), element("p", `note ${noteClass}`, note));
  const stuck = counts.no_driver_found;
  const elsewhere = counts.drivers_elsewhere ? `; ${number(counts.drivers_elsewhere)} working from other zones` : "";
  fill(
    "counts",
    tile(counts.open_alerts, "Open alerts", counts.open_alerts ? "A person should look" : "None at the moment", counts.open_alerts ? "bad" : ""),
    tile(counts.waiting, "Orders waiting", `${number(stuck)} found no driver`, "", stuck ? "warn" : ""),
    tile(counts.under_way, "Orders with a driver", `${number(counts.late)} expected late`, "", counts.late ? "warn" : ""),
    tile(counts.drivers, "Drivers online", `${number(counts.free)} free${elsewhere}`, ""),
  );
}

function whereOrderIs({ order_id, status, driver_id }, alert) {
  const isInRoute = status === "assigned" || status === "on_board";
  const fates = { waiting: " waits for another driver", paused: " is paused", presumed: " seems delivered", finished: " is closed" };
  const fate = isInRoute && driver_id !== alert.driver_id ? [" is now with ", link("driver", driver_id)] : fates[status];
  return [" · Order ", link("order", order_id), fate];
}

function showAlerts({ alerts, counts, as_of }) {
  const row = (alert) => {
    const names = [alert.driver_id && ["Driver ", link("driver", alert.driver_id)], alert.orders.map((order) => whereOrderIs(order, alert))];
    if (!alert.driver_id && alert.orders.length) names[1][0][0] = "Order ";
    return element(
      "div",
      alert.is_open ? "row is-open" : "row",
      element("div", "bar", element("b", "", alert.title, alert.zones?.map(zoneTag)), element("span", "note", alert.at && ago(alert.at, as_of))),
      element("p", "", names),
      element("p", "note", sentence(alert.detail), " ", alert.advice),
    );
  };
  const [open, over] = [true, false].map((isOpen) => alerts.filter((alert) => alert.is_open === isOpen));
  fill(
    "alerts",
    open.length ? open.map(row) : element("p", over.length ? "note" : "all-well", "No alert is open."),
    over.length ? [element("h3", "", "Earlier, and no longer open"), over.map(row)] : null,
    andMore(counts.alerts - alerts.length),
  );
}

const andMore = (count) => count > 0 && element("p", "note", `And ${number(count)} more, which the search finds by id.`);

function showWaiting({ waiting, counts, as_of }) {
  const row = (order) => {
    const isOverdue = order.promised_at < as_of;
    const promise = element("span", isOverdue ? "note bad" : "note", `${isOverdue ? "was due" : "due"} ${timeOfDay(order.promised_at)}`);
    const name = element("span", "", link("order", order.order_id), " from ", element("bdi", "", order.restaurant_id), zoneTag(order.zone));
    return element(
      "div",
      order.reason && !order.is_planned_wait ? "row is-stuck" : "row",
      element("div", "bar", name, promise),
      element("p", "note", `${order.reason_text}. Ordered ${ago(order.created_at, as_of)}.`),
    );
  };
  fill("waiting", waiting.length ? waiting.map(row) : element("p", "all-well", "No order is waiting."), andMore(counts.waiting - waiting.length));
}

function showDrivers({ drivers, counts }) {
  const row = (driver) => {
    const [status] = driver.status_text.split(":");
    const work = driver.orders ? `${status}: ${counted(driver.orders, "order")}` : status;
    const name = element("span", "", link("driver", driver.driver_id), zoneTag(driver.zone));
    return element("div", driver.has_alert ? "row is-open" : "row", element("div", "bar", name, element("span", "note", work)));
  };
  const unlisted = counts.drivers + counts.drivers_elsewhere - drivers.length;
  fill("drivers", drivers.length ? drivers.map(row) : element("p", "all-well", "No driver is online."), andMore(unlisted));
}

function showMapTitle(overview) {
  const name = (text) => element("bdi", "", text);
  if (!overview || !(hasZones(overview.pool) || overview.zone)) fill("map-title", "Map");
  else fill("map-title", overview.zone ? ["Zone ", name(overview.zone), " of the pool "] : "Pool ", name(overview.pool));
}

function facts(rows) {
  const known = rows.filter(([, value]) => value);
  return element("div", "facts", known.map((row) => row.map((cell) => element("span", "", cell))));
}

const timeIfKnown = (seconds) => seconds && timeOfDay(seconds);

function orderFacts(order) {
  const lateS = order.dropoff_at - order.promised_at;
  const beliefRow = ({ stop, text }) => [stop === "pickup" ? "Pickup" : "Drop-off", sentence(text)];
  const plan = facts([
    ["Why", order.reason_text],
    ["Driver", order.driver_id && link("driver", order.driver_id)],
    zoneFact("Zone", order.zone),
    ["Restaurant", order.restaurant_id],
    ["Ordered", timeIfKnown(order.created_at)],
    ["Food ready", timeIfKnown(order.ready_at)],
    ["Pickup planned", timeIfKnown(order.pickup_at)],
    ["Drop-off planned", order.dropoff_at && [timeOfDay(order.dropoff_at), lateS > 0 && element("b", "warn", `, ${minutes(lateS)} late`)]],
    ["Promised by", timeIfKnown(order.promised_at)],
    ["Not before", timeIfKnown(order.deliver_after)],
    ["Needs", order.skills?.join(", ")],
    ["Declined by", order.rejected_by?.join(", ")],
  ]);
  return [plan, order.beliefs.length ? [element("h3", "", "What the dispatcher believes"), facts(order.beliefs.map(beliefRow))] : null];
}

function driverFacts(driver) {
  const stopRow = (stop) => [
    timeOfDay(stop.at),
    [stop.kind === "pickup" ? "Pick up " : "Deliver ", link("order", stop.order_id), zoneTag(stop.zone), stop.is_unconfirmed && " (seems done)"],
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
    driver.route.length ? [element("h3", "", "Route"), facts(driver.route.map(stopRow))] : null,
  ];
}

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
  ];
  return events.length ? [element("h3", "", "What happened"), facts(events.map(row))] : null;
}

async function showDetails(chosen) {
  byId("details").hidden = !chosen;
  if (!chosen) return;
  const { subject, id } = chosen;
  const found = await ask(subject, { pool: shown.pool, id });
  const close = Object.assign(element("a", "", "Close"), { href: addressOf(shown) });
  fill(
    "details",
    element("div", "bar", element("h2", "", subject === "order" ? "Order " : "Driver ", id), close),
    found.error
      ? element("p", "note", found.error)
      : [element("b", "", found.status_text), (subject === "order" ? orderFacts : driverFacts)(found), story(found.events, subject)],
  );
}

function showMenu(place) {
  const option = (label, { open_alerts, is_set_aside }, pool, zone) => {
    const remark = is_set_aside ? " (not dispatched)" : open_alerts ? ` (${counted(open_alerts, "alert")})` : "";
    const node = new Option(label + remark, zone ?? "");
    node.dataset.address = addressOf({ pool, zone });
    return node;
  };
  const entry = (pool) => {
    const unseen = pool.name === place.pool && place.zone && !pool.zones.includes(place.zone) ? [place.zone] : [];
    const members = [...pool.zones, ...unseen].map((zone) => option(zone, zonesByName.get(zone) ?? {}, pool.name, zone));
    if (!hasZones(pool.name)) return members;
    const group = element("optgroup", "", option(`All zones of ${pool.name}`, pool, pool.name, null), members);
    return Object.assign(group, { label: `Pool ${pool.name}` });
  };
  const pools = [...poolsByName.values()];
  fill("zone", pools.map(entry));
  byId("zone").selectedIndex = [...byId("zone").options].findIndex((each) => each.dataset.address === addressOf(place));
  byId("zone-label").hidden = !pools.length;
  const open = pools.reduce((sum, pool) => sum + pool.open_alerts, 0);
  document.title = `${open ? `(${open}) ` : ""}Dispatch board`;
}

// Whichever pool is on show, since nobody gets a dinner there until a person acts.
function showSetAside() {
  const row = ({ name, failed_since }) => {
    const to = Object.assign(element("a", "", name), { href: addressOf({ pool: name }) });
    const since = failed_since ? ` since ${timeOfDay(failed_since)}` : "";
    const rest = ` is set aside after a fault: none of its orders has been dispatched${since}. See its first alert.`;
    return element("p", "", hasZones(name) ? "The pool " : "The zone ", to, rest);
  };
  const failed = [...poolsByName.values()].filter((pool) => pool.is_set_aside);
  byId("set-aside").hidden = !failed.length;
  fill("set-aside", failed.slice(0, MOST_BANNERS).map(row), failed.length > MOST_BANNERS && `So are ${number(failed.length - MOST_BANNERS)} more.`);
}

function showFreshness(problem, isSetAside = false) {
  document.body.classList.toggle("is-stale", Boolean(problem));
  document.body.classList.toggle("is-set-aside", isSetAside);
  byId("stale").hidden = !problem;
  fill("stale", problem && `Not up to date. ${problem}`);
  const lastRound = shown?.as_of ? ` · last round ${timeOfDay(shown.as_of, "medium")}` : "";
  fill("freshness", isSetAside ? "Not dispatched" : [problem ? "Not live" : "Live", lastRound]);
}

const redrawMap = () => drawLiveMap(shown, choice().chosen, timeOfDay);

async function update(isAsked) {
  const { zones, pools, stale } = await ask("zones");
  [poolsByName, zonesByName] = [pools, zones].map((list) => new Map(list.map((each) => [each.name, each])));
  const { chosen, ...wanted } = choice();
  const { pool, zone: filter } = resolve(wanted);
  const zone = filterOf(pool?.name, filter);
  showMenu({ pool: pool?.name, zone });
  showSetAside();
  const latest = JSON.stringify([pool?.revision, pool?.name, zone]);
  // Nothing moves under a button that is being pressed, or a map that is being dragged.
  if (isAsked || (latest !== revision && !isPointerDown)) {
    const overview = pool && (await ask("pool", { pool: pool.name, zone: zone ?? "" }));
    shown = overview?.counts ? overview : null;
    if (shown) [showCounts, showAlerts, showWaiting, showDrivers].forEach((show) => show(shown));
    else ["counts", "alerts", "waiting", "drivers"].forEach((id) => fill(id));
    showMapTitle(shown);
    if (isAsked && chosen) reveal(shown, chosen);
    await showDetails(shown && chosen);
    // On a phone, the lists are far below the map.
    if (isAsked && chosen) byId("details").scrollIntoView({ block: "nearest" });
    redrawMap();
    revision = latest;
  }
  showFreshness(pool ? pool.stale : stale, Boolean(pool?.is_set_aside));
}

// One update at a time, so that an old answer never replaces a newer one.
let updates = Promise.resolve();
function queueUpdate(isAsked) {
  const fail = (error) => showFreshness(`The board's server gave no usable answer (${error.message}).`);
  return (updates = updates.then(() => update(isAsked)).catch(fail));
}

async function poll() {
  await queueUpdate(false);
  setTimeout(poll, POLL_MS);
}

async function find() {
  const text = byId("search").value;
  const { matches, count } = await ask("search", { text });
  if (text !== byId("search").value) return;
  const row = ({ subject, pool, zone, id }) => {
    // The filter stays only if the match would show under it.
    const place = { pool, zone: shown?.pool === pool && shown.zone === zone ? zone : null };
    return element("p", "", link(subject, id, place), element("span", "note", ` ${subject} in ${zone}`));
  };
  const rest = count > matches.length && element("p", "note", `And ${number(count - matches.length)} more. Type more of the id.`);
  fill("matches", count ? matches.map(row) : element("p", "note", "No order or driver has that in its id."), rest);
  byId("matches").hidden = !text.trim();
}

fill("key", MAP_KEY.map(([symbol, colour, name]) => {
  const mark = element("i", "", symbol);
  mark.style.color = colour;
  return element("span", "", mark, name);
}));
startLiveMap(redrawMap, (subject, id) => (location.hash = addressOf(shown, subject, id)));
byId("zone").onchange = () => (location.hash = byId("zone").selectedOptions[0].dataset.address);
byId("search").oninput = find;
byId("search").onkeydown = async ({ key }) => {
  if (key !== "Enter") return;
  await find();
  byId("matches").querySelector("a")?.click();
};
addEventListener("click", ({ target }) => target === byId("search") || (byId("matches").hidden = true));
addEventListener("hashchange", () => queueUpdate(true));
addEventListener("pointerdown", ({ target }) => (isPointerDown = Boolean(target.closest("main"))), true);
for (const type of ["pointerup", "pointercancel", "contextmenu", "blur"]) addEventListener(type, () => (isPointerDown = false));
poll();
