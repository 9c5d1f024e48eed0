// Finding an order on the map, by its id or from a list.

const FOUND_COLOUR = "#7b2cbf";
// The order that is marked. It stays so in another run, which shows what became of it there.
let sought = null;

function tripsIn(zone) {
  return zone.reels[byId("run").selectedIndex].trips.map(
    ([id, zoneName, restaurant, driver, outcome, placedAt, pickedUpAt, deliveredAt, promisedAt, ...ends]) => (
      { zone, id, zoneName, restaurant, driver, outcome, placedAt, pickedUpAt, deliveredAt, promisedAt, ends }
    ),
  );
}

// An id may be in use in several zones, and on several days.
const isSameOrder = (one, other) => ["id", "zoneName", "placedAt"].every((key) => one[key] === other?.[key]);

function foundLayers(reel, drivers, at) {
  if (!sought) return [];
  const ring = { color: FOUND_COLOUR, size: 20, symbol: [], line: { width: 2.5 } };
  const font = { color: FOUND_COLOUR, weight: 700, shadow: "auto" };
  const style = { showlegend: false, hoverinfo: "skip", textposition: [], textfont: font, cliponaxis: true };
  const way = lineLayer("Found way", "Found", { color: FOUND_COLOUR, width: 2, dash: "dash" }, 1);
  const marks = layer("Found", { ...style, mode: "markers+text", marker: ring });
  const mark = (east, north, text, symbol, position) => {
    marks.add(east, north, text);
    ring.symbol.push(symbol);
    marks.trace.textposition.push(position);
  };
  const [pickup, door] = [sought.ends.slice(0, 2), sought.ends.slice(2)];
  [pickup, door].forEach((end) => way.add(...end));
  mark(...pickup, "Pickup", "square-open", "top center");
  mark(...door, "Door", "circle-open", "top center");
  const carrier = drivers.find(([, , , ...stops]) => stops.some((stop) => reel.stops[stop][0] === sought.id));
  if (carrier && at >= sought.placedAt) {
    mark(carrier[1], carrier[2], "Driver", "diamond-open", "bottom center");
  }
  return [way, marks];
}

function storyOf({ id, restaurant, driver, outcome, placedAt, pickedUpAt, deliveredAt, promisedAt }) {
  const lateMin = deliveredAt && promisedAt ? (deliveredAt - promisedAt) / 60 : 0;
  return [
    `Order ${id}`,
    `from ${restaurant},`,
    driver ? `driver ${driver}:` : "no driver:",
    `placed at ${timeOfDay(placedAt)},`,
    pickedUpAt && `picked up at ${timeOfDay(pickedUpAt)},`,
    deliveredAt ? `delivered at ${timeOfDay(deliveredAt)},` : `${outcome}.`,
    deliveredAt && (lateMin > 0 ? `${lateMin.toFixed(1)} min late.` : "on time."),
  ].filter(Boolean);
}

// Opens the map on the order, halfway through its ride, or else through its wait.
function showOrder(trip, remark = "") {
  sought = trip;
  setPlaying(false);
  byId("zone").selectedIndex = DATA.zones.indexOf(trip.zone);
  const since = trip.pickedUpAt ?? trip.placedAt;
  const at = (since + Math.max(since, trip.deliveredAt ?? trip.promisedAt ?? since)) / 2;
  const frames = chosenReel().frames.map(([time]) => time);
  shownAt = frames.reduce((best, time) => (Math.abs(time - at) < Math.abs(best - at) ? time : best), frames[0] ?? at);
  const [x0, y0, x1, y1] = trip.ends.map((metres) => metres / 1000);
  const reach = Math.max(0.8, Math.abs(x1 - x0), Math.abs(y1 - y0));
  zoomed = [(x0 + x1) / 2, (y0 + y1) / 2].map((middle) => [middle - reach, middle + reach]);
  const whole = (textContent) => Object.assign(document.createElement("span"), { className: "whole", textContent });
  byId("found").replaceChildren(...storyOf(trip).flatMap((phrase) => [whole(phrase), " "]), remark);
  openReel();
}

function forgetOrder(message = "") {
  sought = null;
  byId("found").textContent = message;
  drawMap();
}

function notFound(id) {
  const limit = DATA.findable ? ` The page holds only the ${DATA.findable.toLocaleString("en")} worst orders of a run.` : "";
  forgetOrder(`There is no order ${id} on this run's map.${limit}`);
}

function findById(text) {
  const [trips, id] = [DATA.zones.flatMap(tripsIn), text.trim()];
  const exact = trips.filter((trip) => trip.id === text || trip.id === id);
  const matches = exact.length ? exact : trips.filter((trip) => trip.id.toLowerCase() === id.toLowerCase());
  if (!matches.length) return id ? notFound(id) : forgetOrder();
  matches.sort((one, other) => one.placedAt - other.placedAt);
  const next = (matches.findIndex((trip) => isSameOrder(trip, sought)) + 1) % matches.length;
  const remark = `It is in ${matches[next].zoneName}, and ${next + 1} of ${matches.length} with this id: Find shows the next.`;
  showOrder(matches[next], matches.length > 1 ? remark : "");
}

function findOrder(order, remark) {
  const trip = DATA.zones.flatMap(tripsIn).find((each) => isSameOrder(each, order));
  if (trip) showOrder(trip, remark);
  else notFound(order.id);
}

function startFinding() {
  byId("find").onsubmit = (event) => {
    event.preventDefault();
    findById(byId("order-id").value);
  };
  byId("order-id").oninput = ({ target }) => target.value || forgetOrder();
  for (const button of document.querySelectorAll("button.order")) {
    button.onclick = () => {
      const remark = button.closest(".actual") ? `This is the simulated run ${byId("run").value}.` : "";
      byId("order-id").value = button.textContent;
      findOrder({ id: button.textContent, zoneName: button.dataset.zone, placedAt: Number(button.dataset.placed) }, remark);
      byId("map-card").scrollIntoView();
      byId("map-card").focus({ preventScroll: true });
    };
  }
}
