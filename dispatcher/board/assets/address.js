// What the user looks at is in the address, so that it can be passed on: #pool=berlin&zone=mitte&order=o1.

// The overview on show.
let shown = null;
// As the server last listed them.
let poolsByName = new Map();
let zonesByName = new Map();

// With no place in the address, `pool` and `zone` are undefined.
function choice() {
  const names = new URLSearchParams(location.hash.slice(1));
  const subject = ["order", "driver"].find((each) => names.has(each));
  const place = names.has("pool") || names.has("zone") ? { pool: names.get("pool"), zone: names.get("zone") } : {};
  return { ...place, chosen: subject && { subject, id: names.get(subject) } };
}

// The pool and the zone that an address means today, if any. A repartition may have moved the zone, or made a zone of the pool.
function resolve({ pool: poolName, zone: zoneName }) {
  if (poolName === undefined) {
    return { pool: poolsByName.get(shown?.pool) ?? [...poolsByName.values()].sort((a, b) => b.drivers - a.drivers)[0], zone: null };
  }
  const named = poolsByName.get(poolName);
  const zone = zonesByName.get(zoneName ?? poolName);
  // A zone that the board has seen nothing of is shown empty.
  if (named && (!zoneName || !zone || named.zones.includes(zoneName))) return { pool: named, zone: zoneName ?? null };
  if (zone) return { pool: poolsByName.get(zone.pool), zone: zone.name };
  return { pool: poolsByName.get(zoneName), zone: null };
}

// False for a zone with no pool, of which the page then mentions none.
const hasZones = (name) => poolsByName.get(name)?.zones.some((zone) => zone !== name);
const filterOf = (pool, zone) => (zone === pool && !hasZones(pool) ? null : zone);

function addressOf({ pool, zone }, subject, id) {
  const isLoneZone = !hasZones(pool) && (zone ?? pool) === pool && zonesByName.get(pool)?.pool === pool;
  const place = isLoneZone ? { zone: pool } : { pool, ...(filterOf(pool, zone) && { zone }) };
  return `#${new URLSearchParams(subject ? { ...place, [subject]: id } : place)}`;
}

function addressWithoutSubject() {
  const names = new URLSearchParams(location.hash.slice(1));
  for (const subject of ["order", "driver"]) names.delete(subject);
  return `#${names}`;
}

const link = (subject, id, place = shown) => element("a", { href: addressOf(place, subject, id), "data-key": `${subject} ${id}` }, id);
const zoneTag = (zone) => hasZones(shown.pool) && element("bdi", "zone", zone);
const zoneFact = (label, zone) => [label, hasZones(shown.pool) && zone];

const PATIENCE_MS = 8000;
// Longer than the board waits for Kafka.
const ACTION_PATIENCE_MS = 60000;

// An operator's token. It lasts as long as the tab, and no other site can have the browser send it.
const login = {
  get token() {
    return sessionStorage.getItem("token");
  },
  set token(token) {
    if (token) sessionStorage.setItem("token", token);
    else sessionStorage.removeItem("token");
  },
};

// An answer that the server explains has `error`. Any other failure throws. With `action`, it is a POST.
async function ask(path, query = {}, { action, token = login.token } = {}) {
  const address = `${location.origin}${location.pathname}api/${path}?${new URLSearchParams(query)}`;
  // A header takes bytes, and a token may be any text.
  const headers = token ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` } : {};
  const post = action && { method: "POST", body: JSON.stringify(action), headers: { ...headers, "Content-Type": "application/json" } };
  const answer = await fetch(address, { headers, signal: AbortSignal.timeout(action ? ACTION_PATIENCE_MS : PATIENCE_MS), ...post });
  if (answer.status === 401) {
    if (token === login.token) login.token = null;
    return { error: "The login is not valid.", isLoginRefused: true };
  }
  if (!answer.headers.get("Content-Type")?.includes("json")) throw new Error(`status ${answer.status}`);
  return answer.json();
}
