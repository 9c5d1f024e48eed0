// The board's map: the report's layers, with marks for alerts and late orders, street tiles, and a picture in place of a crowd.

// With more drivers or waiting orders in view, a marker each would make the page slow.
const MOST_MARKERS = 300;
const ALERT_COLOUR = "#b42318";
const NEARLY_LATE_COLOUR = "#e69f00";
// With more late orders in view, their minutes would cover the map.
const MOST_LABELS = 25;
// As in board.css.
const NARROW = matchMedia("(max-width: 900px)");
const ZOOM_STEP = 1.6;
const PAN_STEP = 0.2;
const CHOSEN_COLOUR = "#7b2cbf";
const KM_PER_DEGREE = 111.195;
const MAP_KEY = [
  ["●", TIER_COLOURS.Common, "Driver"],
  ["●", TIER_COLOURS.Specialized, "Restaurant's own driver"],
  ["■", "#1c2733", "Pickup"],
  ["○", "#1c2733", "Drop-off"],
  ["◆", HELD_COLOUR, "Waits as planned"],
  ["◆", WAITING_COLOUR, "No driver yet"],
  ["▲", ALERT_COLOUR, "Late, in minutes"],
  ["▲", NEARLY_LATE_COLOUR, "Nearly late"],
  ["◎", ALERT_COLOUR, "Alert"],
  ["◎", CHOSEN_COLOUR, "Selected"],
];

// A view is [[west, east], [south, north]] in kilometres. With `isOwn` the user has moved it, and it stays.
const camera = { view: null, isOwn: false, place: null, before: null };

// Widens a view to the shape of the map, so that both axes have one scale.
function fitted(view) {
  const sizes = [byId("map").clientWidth, byId("map").clientHeight].map((size) => Math.max(size, 1));
  const kmPerPixel = Math.max(...view.map(([low, high], axis) => (high - low) / sizes[axis]));
  return view.map(([low, high], axis) => [-1, 1].map((side) => (low + high + side * kmPerPixel * sizes[axis]) / 2));
}

const isInView = (view, ...point) => view.every(([low, high], axis) => low <= point[axis] / 1000 && point[axis] / 1000 <= high);

function aimCamera(overview) {
  const place = JSON.stringify([overview.pool, overview.zone, overview.map.origin]);
  if (place !== camera.place) Object.assign(camera, { view: null, isOwn: false, place, before: null });
  const corners = [0, 1].map((side) => overview.map.view.map((span) => span[side]));
  const holdsAll = camera.view && corners.every((corner) => isInView(camera.view, ...corner));
  if (!camera.isOwn && !holdsAll) camera.view = bounds(overview.map);
  return fitted(camera.view);
}

// Web Mercator tiles, each stretched between its corners on our plane. Within a city the two projections agree.
function streetTiles({ lat, lon }, [[west, east], [south, north]]) {
  if (!DATA.tiles || lat === undefined) return [];
  const radians = Math.PI / 180;
  const kmPerLon = KM_PER_DEGREE * Math.cos(lat * radians);
  const wanted = Math.round(Math.log2((360 * kmPerLon * byId("map").clientWidth) / (256 * (east - west))));
  const zoom = Math.min(18, wanted);
  if (!(zoom >= 6)) return [];
  const count = 2 ** zoom;
  const column = (km) => Math.floor(((lon + km / kmPerLon + 180) / 360) * count);
  const row = (km) => {
    const latitude = Math.max(-85, Math.min(85, lat + km / KM_PER_DEGREE));
    return Math.floor(((1 - Math.asinh(Math.tan(latitude * radians)) / Math.PI) / 2) * count);
  };
  const westOf = (x) => ((x / count) * 360 - 180 - lon) * kmPerLon;
  const northOf = (y) => (Math.atan(Math.sinh(Math.PI * (1 - (2 * y) / count))) / radians - lat) * KM_PER_DEGREE;
  const tiles = [];
  for (let x = column(west); x <= column(east); x++) {
    for (let y = row(north); y <= row(south); y++) {
      const source = DATA.tiles.replace("{z}", zoom).replace("{x}", ((x % count) + count) % count).replace("{y}", y);
      const box = { x: westOf(x), y: northOf(y), sizex: westOf(x + 1) - westOf(x), sizey: northOf(y) - northOf(y + 1) };
      tiles.push({ source, ...box, xref: "x", yref: "y", sizing: "stretch", layer: "below", opacity: 0.55 });
    }
  }
  return tiles;
}

function ringLayer(name, color, size) {
  return layer(name, { hoverinfo: "skip", marker: { color, size, symbol: "circle-open", line: { width: 2.5 } } });
}

// The places of the chosen driver, or of the chosen order's stops, in metres.
function placesOf(map, chosen) {
  if (chosen?.subject === "driver") {
    return map.positions.filter(([row]) => map.drivers[row][0] === chosen.id).map((row) => row.slice(1, 3));
  }
  const stops = map.stops.filter(([id]) => id === chosen?.id).map((stop) => stop.slice(2, 4));
  const places = [...stops, ...map.orders.filter(([id]) => id === chosen?.id).flatMap((row) => [row.slice(3, 5), row.slice(5)])];
  // A stranded order is in no route, and does not wait.
  return places.length ? places : map.late.filter(([id]) => id === chosen?.id).map((row) => row.slice(2));
}

// At their customers, the latest first.
function lateLayers(map, view) {
  const [late, nearly] = [dotLayer("Late", ALERT_COLOUR, 13, "triangle-up"), dotLayer("Nearly late", NEARLY_LATE_COLOUR, 10, "triangle-up")];
  const labels = layer("Minutes late", { mode: "text", hoverinfo: "skip", textposition: "top right", textfont: { color: ALERT_COLOUR, weight: 700 } });
  for (const [orderId, lateS, ...place] of map.late.filter((row) => isInView(view, ...row.slice(2))).slice(0, MOST_MARKERS)) {
    (lateS > 0 ? late : nearly).add(...place, `<b>Order ${asText(orderId)}</b><br>${lateness(lateS)}`, ["order", orderId]);
    if (lateS > 0 && labels.trace.x.length < MOST_LABELS) labels.add(...place, ` +${Math.max(1, Math.round(lateS / 60))}`);
  }
  return [nearly, late, labels];
}

function drawLiveMap(overview, chosen, timeOfDay) {
  const map = overview?.map;
  if (!map) {
    Plotly.react("map", [], { xaxis: { visible: false }, yaxis: { visible: false } }, PLOT_CONFIG);
    byId("map-note").textContent = overview ? "No driver is online, and no order is waiting." : "";
    Object.assign(camera, { view: null, place: null });
    return;
  }
  const view = aimCamera(overview);
  const alerted = new Set(overview.alerts.filter((alert) => alert.is_open).map((alert) => alert.driver_id));
  const isAlerted = ([row]) => alerted.has(map.drivers[row][0]);
  const isChosen = ([row, , , ...stops]) =>
    chosen?.subject === "driver" ? map.drivers[row][0] === chosen.id : stops.some((stop) => map.stops[stop][0] === chosen?.id);

  const drivers = map.positions.filter(([, east, north]) => isInView(view, east, north));
  const orders = [...map.orders.keys()].filter((row) => isInView(view, ...map.orders[row].slice(5)));
  const isCrowd = Math.max(drivers.length, orders.length) > MOST_MARKERS;
  const everyone = map.positions.length <= MOST_MARKERS ? map.positions : drivers;
  const marked = new Set([...(isCrowd ? drivers.filter(isAlerted) : everyone), ...map.positions.filter(isChosen)]);
  const routes = routeLayers(map, marked, timeOfDay);
  const waiting = waitingLayers(map, isCrowd ? orders.filter((row) => map.orders[row][0] === chosen?.id) : orders);

  const images = streetTiles(map.origin, view);
  if (isCrowd) {
    const colourOf = (row) => TIER_COLOURS[map.drivers[row][1] === null ? "Common" : "Specialized"];
    const driverDots = drivers.map(([row, east, north]) => [east, north, `${colourOf(row)}90`]);
    const orderDots = orders.map((row) => [...map.orders[row].slice(5), isHeld(map.orders[row][2]) ? HELD_COLOUR : WAITING_COLOUR]);
    images.push(dotPicture(view, [...driverDots, ...orderDots], 2.5));
  }

  const [alertRings, chosenRings] = [ringLayer("Alert", ALERT_COLOUR, 22), ringLayer("Chosen", CHOSEN_COLOUR, 18)];
  const chosenRoute = lineLayer("Chosen route", "", { color: CHOSEN_COLOUR, width: 3 }, 0.9);
  for (const [, east, north] of drivers.filter(isAlerted)) alertRings.add(east, north);
  for (const place of placesOf(map, chosen)) chosenRings.add(...place);
  for (const [, east, north, ...stops] of map.positions.filter(isChosen)) {
    for (const place of [[east, north], ...stops.map((stop) => map.stops[stop].slice(2, 4))]) chosenRoute.add(...place);
  }

  const layers = [...waiting.lines, ...routes.lines, chosenRoute, ...routes.dots, ...waiting.dots, ...lateLayers(map, view), alertRings, chosenRings];
  const axis = { ...AXIS, automargin: false, showgrid: !images.length, ticksuffix: " km", ticklabelposition: "inside" };
  const layout = {
    ...baseLayout(),
    margin: { l: 0, r: 0, t: 0, b: 0 },
    plot_bgcolor: "#fafbfc",
    showlegend: false,
    dragmode: "pan",
    hovermode: "closest",
    images,
    xaxis: { ...axis, range: view[0] },
    yaxis: { ...axis, range: view[1] },
  };
  Plotly.react("map", layers.map(({ trace }) => trace), layout, { ...PLOT_CONFIG, scrollZoom: true, doubleClick: false });
  byId("map-note").textContent = isCrowd
    ? `${counted(drivers.length, "driver")} in view. Zoom in for their routes, or use the search.`
    : "Scroll or pinch to zoom, drag to move, and choose a dot for its details. A small dot is a driver with no job.";
}

// Brings the chosen order or driver into view. A phone's small map closes in on it, until the panel is closed.
function reveal(overview, chosen) {
  if (camera.before) Object.assign(camera, camera.before, { before: null });
  const places = overview?.map && chosen ? placesOf(overview.map, chosen) : [];
  if (!places.length) return;
  const view = aimCamera(overview);
  if (NARROW.matches) {
    const spans = [0, 1].map((axis) => places.map((place) => place[axis] / 1000)).map((kms) => [Math.min(...kms) - 0.4, Math.max(...kms) + 0.4]);
    Object.assign(camera, { before: { view: camera.view, isOwn: camera.isOwn }, view: spans, isOwn: true });
  } else if (!isInView(view, ...places[0])) {
    camera.view = camera.view.map(([low, high], axis) => [-1, 1].map((side) => places[0][axis] / 1000 + (side * (high - low)) / 2));
    camera.isOwn = true;
  }
}

// Gives a view that is `scale` times as wide. `fixed` stays where it is, and `shift` moves the rest; both are shares of each side.
function moved(view, scale, shift = [0, 0], fixed = [0.5, 0.5]) {
  return view.map(([low, high], axis) => [0, 1].map((side) => low + (high - low) * (fixed[axis] + (side - fixed[axis]) * scale + shift[axis])));
}

// Plotly has no pinch on a plane, and takes the first finger for a drag. So two fingers are kept from it.
function followPinches(frame, look) {
  let start = null;
  const measure = ({ touches: [a, b] }) => {
    const box = frame.getBoundingClientRect();
    const middle = [((a.clientX + b.clientX) / 2 - box.left) / box.width, (box.bottom - (a.clientY + b.clientY) / 2) / box.height];
    return { middle, spread: Math.max(1, Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY)) };
  };
  frame.addEventListener("touchstart", (event) => {
    start = event.touches.length > 1 && camera.view ? { ...measure(event), view: fitted(camera.view) } : null;
    if (start) event.stopPropagation();
  }, true);
  frame.addEventListener("touchmove", (event) => {
    if (!start) return;
    event.stopPropagation();
    if (event.touches.length < 2) return;
    const { middle, spread } = measure(event);
    const scale = start.spread / spread;
    look(moved(start.view, scale, middle.map((share, axis) => (start.middle[axis] - share) * scale), start.middle));
  }, true);
}

function startLiveMap(redraw, onPick) {
  const map = byId("map");
  const keyItem = ([symbol, colour, name]) => element("span", "", element("i", { style: `color: ${colour}` }, symbol), name);
  fill("key", MAP_KEY.map(keyItem));
  let nextFrame = null;
  const look = (view) => {
    Object.assign(camera, { view, isOwn: true });
    cancelAnimationFrame(nextFrame);
    nextFrame = requestAnimationFrame(redraw);
  };
  const move = (scale, shift) => camera.view && look(moved(fitted(camera.view), scale, shift));
  const [zoomIn, zoomOut] = [1 / ZOOM_STEP, ZOOM_STEP].map((scale) => () => move(scale));
  const pan = (east, north) => () => move(1, [east * PAN_STEP, north * PAN_STEP]);
  const keys = { "+": zoomIn, "=": zoomIn, "-": zoomOut, ArrowLeft: pan(-1, 0), ArrowRight: pan(1, 0), ArrowUp: pan(0, 1), ArrowDown: pan(0, -1) };
  [byId("zoom-in").onclick, byId("zoom-out").onclick] = [zoomIn, zoomOut];
  byId("map-frame").onkeydown = (event) => {
    if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  };
  followPinches(byId("map-frame"), look);
  drawLiveMap(null);
  map.on("plotly_click", ({ points: [{ customdata }] }) => customdata && onPick(...customdata));
  map.on("plotly_relayout", (changes) => {
    if (Object.keys(changes).some((name) => name.includes("range["))) look([[...map.layout.xaxis.range], [...map.layout.yaxis.range]]);
  });
  byId("whole-map").onclick = () => {
    camera.place = null;
    redraw();
  };
  new ResizeObserver(() => Plotly.Plots.resize(map).then(redraw)).observe(map);
}
