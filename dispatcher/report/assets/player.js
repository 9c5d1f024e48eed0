// The report's map: its run and zone, the time slider and the zoom.

const STEP_MS = 160;

const slider = byId("time");
const chosenZone = () => DATA.zones[byId("zone").selectedIndex];
const chosenReel = () => chosenZone().reels[byId("run").selectedIndex];
const timeOfDay = (at) => wallTime(at).slice(11, 16);
let shownAt = null;
let playTimer = null;
// The ranges that the reader zoomed to. Plotly's own memory of them fails on axes that are tied to one scale.
let zoomed = null;

// The run's drop-offs trace the city in place of map tiles.
function backdrop(zone, reel) {
  const dots = reel.stops.filter(([, isPickup]) => !isPickup).map(([, , east, north]) => [east, north, "#e6eaee"]);
  return dotPicture(bounds(zone), dots, 7);
}

function drawMap() {
  const [zone, reel] = [chosenZone(), chosenReel()];
  const [at, drivers, waiting] = reel.frames[slider.valueAsNumber] ?? [shownAt, [], []];
  const routes = routeLayers(reel, drivers, timeOfDay);
  const orders = waitingLayers(reel, waiting);
  const layers = [...orders.lines, ...routes.lines, ...routes.dots, ...orders.dots, ...foundLayers(reel, drivers, at)];
  // Plotly takes an empty trace out of the legend, which would then jump about as the slider moves.
  layers.forEach(({ trace, lift }) => trace.x.length || lift());
  const traces = layers.map(({ trace }) => trace);
  const [xRange, yRange] = structuredClone(zoomed) ?? bounds(zone);
  const axis = { ...AXIS, ticksuffix: " km", automargin: false };
  reel.backdrop ??= backdrop(zone, reel);
  const isNarrow = byId("map").clientWidth < 500;
  const layout = {
    ...baseLayout(),
    margin: { l: isNarrow ? 4 : 56, r: 4, t: 30, b: 24 },
    showlegend: true,
    legend: { ...baseLayout().legend, itemsizing: "constant", traceorder: "normal", uirevision: "kept" },
    hovermode: "closest",
    // A finger scrolls the page, until the map is zoomed.
    dragmode: IS_TOUCH ? Boolean(zoomed) && "pan" : "zoom",
    images: [reel.backdrop],
    xaxis: { ...axis, range: xRange },
    yaxis: { ...axis, range: yRange, scaleanchor: "x", ticklabelposition: isNarrow ? "inside" : "outside" },
  };
  Plotly.react("map", traces, layout, { ...PLOT_CONFIG, doubleClick: false });

  shownAt = at;
  const busy = drivers.filter((driver) => driver.length > 3).length;
  byId("clock").textContent = at === null ? "" : wallTime(at).slice(0, at % 60 ? 19 : 16);
  byId("map-counts").textContent =
    `${counted(drivers.length, "driver")}, ${busy} with a route; ${counted(waiting.length, "order")} without a driver`;
}

function busiestFrame(frames) {
  const work = frames.map(([, drivers, waiting]) => drivers.reduce((sum, row) => sum + row.length - 3, waiting.length));
  return work.indexOf(Math.max(...work));
}

// Another run or zone opens at the time already shown, so that they compare.
function openReel() {
  const { frames } = chosenReel();
  slider.max = Math.max(0, frames.length - 1);
  slider.value = shownAt === null ? busiestFrame(frames) : frames.findLastIndex(([at]) => at <= shownAt);
  const [lon, lat] = chosenZone().origin ?? [];
  byId("map-origin").textContent =
    lat === undefined ? "" : `Kilometres east and north of latitude ${lat.toFixed(4)}, longitude ${lon.toFixed(4)}.`;
  drawMap();
}

function showWholeZone() {
  zoomed = null;
  openReel();
}

function zoomBy(factor) {
  const { xaxis, yaxis } = byId("map").layout;
  zoomed = [xaxis.range, yaxis.range].map(([low, high]) => [-1, 1].map((side) => (low + high + (side * (high - low)) / factor) / 2));
  drawMap();
}

function rememberZoom(changes) {
  const { xaxis, yaxis } = byId("map").layout;
  if (Object.keys(changes).some((name) => name.includes("range["))) zoomed = [[...xaxis.range], [...yaxis.range]];
}

function setPlaying(isPlaying) {
  clearTimeout(playTimer);
  playTimer = isPlaying ? setTimeout(stepForward, STEP_MS) : null;
  byId("play").textContent = isPlaying ? "Pause" : "Play";
}

function stepForward() {
  slider.value = slider.value === slider.max ? 0 : slider.valueAsNumber + 1;
  drawMap();
  setPlaying(slider.value !== slider.max);
}

if (DATA.zones.length) {
  byId("zone").append(...DATA.zones.map((zone) => new Option(zone.name)));
  const stopCounts = DATA.zones.map((zone) => zone.reels[byId("run").selectedIndex].stops.length);
  byId("zone").selectedIndex = stopCounts.indexOf(Math.max(...stopCounts));
  byId("zone").onchange = () => {
    forgetOrder();
    showWholeZone();
  };
  byId("zoom-in").onclick = () => zoomBy(2);
  byId("zoom-out").onclick = () => zoomBy(1 / 2);
  byId("zoom-all").onclick = showWholeZone;
  byId("play").onclick = () => setPlaying(playTimer === null);
  slider.oninput = drawMap;
  openReel();
  startFinding();
  byId("map").on("plotly_doubleclick", showWholeZone);
  byId("map").on("plotly_relayout", rememberZoom);
} else {
  showEmpty("map", "No drivers or orders to show");
  byId("player").hidden = byId("map-tools").hidden = byId("map-note").hidden = true;
}
