// The board's page. It asks every second what has changed, and keeps the last answers for when there is none.

const POLL_MS = 1000;
const MOST_BANNERS = 3;

// What `shown` was asked for with.
let revision = null;
// The last answer about an order or a driver, and what it is about.
let detail = { key: null, found: null };
// Why the last update brought nothing, if it did not.
let outage = "The board is loading.";
// The server's own doubts.
let staleness = null;
let isPointerDown = false;

const detailKey = (chosen) => JSON.stringify([shown?.pool, chosen]);

function wantedPlace() {
  const { pool, zone } = resolve(choice());
  return { pool, zone: filterOf(pool?.name, zone) };
}

// `shown`, unless the address has moved on and nothing has come for it.
function currentOverview() {
  const { pool, zone } = wantedPlace();
  return shown && shown.pool === pool?.name && shown.zone === zone ? shown : null;
}

function whyNothingIsShown() {
  const { pool, zone } = choice();
  if (outage || wantedPlace().pool) return "Nothing is known of this until the board is up to date.";
  if (pool === undefined) return "The dispatcher has no order and no driver.";
  return [`There is no ${zone ? "zone" : "pool"} “`, isolated(zone || pool), "”, or it has no order and no driver now. Choose one from the menu."];
}

function showMapTitle(overview) {
  if (!overview || !(hasZones(overview.pool) || overview.zone)) fill("map-title", "Map");
  else fill("map-title", overview.zone ? ["Zone ", isolated(overview.zone), " of the pool "] : "Pool ", isolated(overview.pool));
}

function showMenu(place) {
  const choiceOf = (label, { open_alerts, is_set_aside }, pool, zone) => {
    const remark = is_set_aside ? " (not dispatched)" : open_alerts ? ` (${counted(open_alerts, "alert")})` : "";
    return element("option", { value: zone ?? "", "data-key": addressOf({ pool, zone }) }, label + remark);
  };
  const entry = (pool) => {
    const unseen = pool.name === place.pool && place.zone && !pool.zones.includes(place.zone) ? [place.zone] : [];
    const members = [...pool.zones, ...unseen].map((zone) => choiceOf(zone, zonesByName.get(zone) ?? {}, pool.name, zone));
    if (!hasZones(pool.name)) return members;
    return element("optgroup", { label: `Pool ${pool.name}`, "data-key": pool.name }, choiceOf(`All zones of ${pool.name}`, pool, pool.name, null), members);
  };
  const [menu, pools] = [byId("zone"), [...poolsByName.values()]];
  fill("zone", pools.map(entry));
  const index = [...menu.options].findIndex((each) => each.dataset.key === addressOf(place));
  if (menu.selectedIndex !== index) menu.selectedIndex = index;
  byId("zone-label").hidden = !pools.length;
  const open = pools.reduce((sum, pool) => sum + pool.open_alerts, 0);
  document.title = `${open ? `(${open}) ` : ""}Dispatch board`;
}

// Whichever pool is on show, since nobody gets a dinner there until a person acts.
function showSetAside() {
  const row = ({ name, failed_since }) => {
    const to = element("a", { href: addressOf({ pool: name }) }, name);
    const since = failed_since ? ` since ${timeOfDay(failed_since)}` : "";
    const rest = ` is set aside after a fault: none of its orders has been dispatched${since}. See its first alert.`;
    return element("p", { "data-key": name }, hasZones(name) ? "The pool " : "The zone ", to, rest);
  };
  const failed = [...poolsByName.values()].filter((pool) => pool.is_set_aside);
  byId("set-aside").hidden = !failed.length;
  fill("set-aside", failed.slice(0, MOST_BANNERS).map(row), failed.length > MOST_BANNERS && `So are ${number(failed.length - MOST_BANNERS)} more.`);
}

function showFreshness(pool, overview) {
  const problem = outage ?? (pool ? pool.stale : staleness);
  document.body.classList.toggle("is-stale", Boolean(problem));
  document.body.classList.toggle("is-set-aside", Boolean(pool?.is_set_aside));
  byId("stale").hidden = !problem;
  fill("stale", problem && `Not up to date. ${problem}`);
  const lastRound = overview?.as_of ? ` · last round ${timeOfDay(overview.as_of, "medium")}` : "";
  fill("freshness", pool?.is_set_aside ? "Not dispatched" : [problem ? "Not live" : "Live", lastRound]);
}

// It asks nothing, so it also serves in an outage. The map is left to the caller, as it is slow to draw.
function showAll() {
  const { pool, zone } = wantedPlace();
  const [overview, { chosen }] = [currentOverview(), choice()];
  showMenu({ pool: pool?.name, zone });
  showSetAside();
  showFreshness(pool, overview);
  showDesk();
  showLists(overview);
  showMapTitle(overview);
  byId("notice").hidden = Boolean(overview);
  fill("notice", !overview && whyNothingIsShown());
  const isUnseen = overview?.zone && !pool.zones.includes(overview.zone);
  byId("unseen").hidden = !isUnseen;
  const isLoaded = overview && detail.key === detailKey(chosen);
  showDetails(chosen, isLoaded ? detail.found : { error: outage ? "This cannot be loaded until the board is up to date." : pool ? "Loading" : "It is not here." });
}

const redrawMap = () => drawLiveMap(currentOverview(), choice().chosen, timeOfDay);

async function answerTo(path, query) {
  const answer = await ask(path, query);
  if (answer.isLoginRefused) throw new Error("the login is no longer valid; load the page again");
  return answer;
}

// Whether there is something new to draw.
async function fetchNews(isAsked) {
  const { token } = login;
  const [listing, actions] = await Promise.all([answerTo("zones"), answerTo("actions")]);
  // A board that has just started knows nothing yet, which is not to know that there is nothing.
  if (!listing.has_read) {
    outage = listing.stale;
    return false;
  }
  // An answer from before a login would end it.
  if (token === login.token) hearDesk(actions);
  [poolsByName, zonesByName] = [listing.pools, listing.zones].map((list) => new Map(list.map((each) => [each.name, each])));
  const [{ pool, zone }, { chosen }] = [wantedPlace(), choice()];
  const latest = JSON.stringify([pool?.revision, pool?.name, zone, chosen]);
  // Nothing moves under a button that is being pressed, or a map that is being dragged.
  const isDue = isAsked || (latest !== revision && !isPointerDown);
  if (isDue) {
    const [overview, found] = await Promise.all([
      pool && answerTo("pool", { pool: pool.name, zone: zone ?? "" }),
      pool && chosen && answerTo(chosen.subject, { pool: pool.name, id: chosen.id }),
    ]);
    shown = overview?.counts ? overview : null;
    [detail, revision] = [{ key: detailKey(chosen), found }, latest];
  }
  [outage, staleness] = [null, listing.stale];
  return isDue;
}

async function update(isAsked) {
  const isNews = await fetchNews(isAsked).catch((error) => {
    outage = `The board's server gave no usable answer (${error.message}).`;
  });
  showAll();
  if (isAsked) reveal(currentOverview(), choice().chosen);
  if (isNews || isAsked) redrawMap();
}

// One update at a time, so that an old answer never replaces a newer one.
let updates = Promise.resolve();
const queueUpdate = (isAsked) => (updates = updates.then(() => update(isAsked)).catch(reportError));

async function poll(isFirst = false) {
  await queueUpdate(isFirst);
  setTimeout(poll, POLL_MS);
}

// The page follows the address at once, also while the server keeps it waiting.
function followAddress() {
  const wasOpen = !byId("details").hidden;
  const before = document.activeElement;
  if (choice().chosen) noteOpener(before);
  showAll();
  redrawMap();
  if (choice().chosen) enterDetails();
  else if (wasOpen && before !== byId("zone")) leaveDetails();
  queueUpdate(true);
}

function onKey(event) {
  if (event.defaultPrevented || byId("dialog").open) return;
  if (event.key === "Escape" && choice().chosen) location.hash = addressWithoutSubject();
  if (event.key === "/" && !event.target.matches("input, select")) {
    event.preventDefault();
    byId("search").select();
    byId("search").focus();
  }
}

startLiveMap(redrawMap, (subject, id) => (location.hash = addressOf(shown, subject, id)));
byId("zone").onchange = () => (location.hash = byId("zone").selectedOptions[0].dataset.key);
// The button that opened a form may be gone by its end.
byId("dialog").onclose = () => document.activeElement.matches("body, dialog *") && choice().chosen && byId("details").focus();
// The key that opened a form must not also confirm it.
byId("dialog").onkeydown = (event) => void (event.repeat && event.key === "Enter" && event.preventDefault());
addEventListener("hashchange", followAddress);
addEventListener("keydown", onKey);
addEventListener("pointerdown", ({ target }) => (isPointerDown = Boolean(target.closest("main"))), true);
for (const type of ["pointerup", "pointercancel", "contextmenu", "blur"]) addEventListener(type, () => (isPointerDown = false));
poll(true);
