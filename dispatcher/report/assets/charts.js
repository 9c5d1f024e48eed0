// The charts. One run gets a second, lighter curve for context; a comparison gets one curve a run.

const RUNS = DATA.runs;
// The day as it happened has only its orders' curves.
const WITH_ACTUAL = DATA.actual ? [...RUNS, DATA.actual] : RUNS;
const IS_COMPARISON = WITH_ACTUAL.length > 1;
const PERIOD_S = RUNS[0]?.period_s ?? 60;
const IS_TOUCH = matchMedia("(pointer: coarse)").matches;
const LIGHT = "#9cc7e2";
const ORANGE = "#d55e00";
// A longer silence breaks the line, since nothing is known about it.
const GAP_S = Math.max(1800, 3 * PERIOD_S);

const REASON_LABELS = {
  held: "kept back on purpose",
  deferred: "too many to plan at once",
  scheduled: "wanted for later",
  not_eligible: "nobody may take it",
  no_driver: "nobody on duty",
  unreachable: "no road there",
  same_direction: "off drivers' way",
  capacity: "drivers were full",
  delivery_before_pickup: "drivers were mid-trip",
  on_time: "would be late",
  stranded: "left with a lost driver",
  expired: "waited too long",
};

function curve(series, values, name, colour, style = {}) {
  const [x, y, size] = [[], [], []];
  const isGap = (index) => !(series.at[index] - series.at[index - 1] <= GAP_S);
  series.at.forEach((at, index) => {
    if (index > 0 && isGap(index)) [x, y, size].forEach((list) => list.push(null));
    x.push(wallTime(at));
    y.push(values[index]);
    // A point with no neighbour draws no line, so it gets a dot.
    size.push(isGap(index) && isGap(index + 1) ? 6 : 0);
  });
  const marker = { size, color: colour, opacity: 1, line: { width: 0 } };
  return { x, y, name, mode: "lines+markers", marker, line: { color: colour, width: 2 }, ...style };
}

function curves(measure, main, mainName, context, contextName) {
  if (IS_COMPARISON) {
    const runs = measure === "click_to_door_min" ? WITH_ACTUAL : RUNS;
    return runs.map((run) => curve(run.series[measure], run.series[measure][main], asText(run.name), run.colour));
  }
  return RUNS.flatMap(({ series: { [measure]: series }, colour }) => [
    ...(context ? [curve(series, series[context], contextName, LIGHT, { line: { color: LIGHT, width: 1.5 } })] : []),
    curve(series, series[main], mainName, colour),
  ]);
}

function draw(id, traces, emptyMessage, layout) {
  if (!traces.some((trace) => trace.x.length)) return showEmpty(id, emptyMessage);
  const showlegend = traces.length > 1 && !IS_COMPARISON;
  Plotly.newPlot(id, traces, { ...baseLayout(), showlegend, dragmode: !IS_TOUCH && "zoom", ...layout }, PLOT_CONFIG);
}

function timeRange() {
  const times = RUNS.flatMap((run) => Object.values(run.series).flatMap((series) => series.at));
  return times.length ? [wallTime(Math.min(...times) - PERIOD_S), wallTime(Math.max(...times) + PERIOD_S)] : undefined;
}

function overTime(id, traces, emptyMessage, yaxis = {}) {
  const range = timeRange();
  const tickformat = range && range[0].slice(0, 10) === range[1].slice(0, 10) ? "%H:%M" : "";
  draw(id, traces, emptyMessage, {
    hovermode: "x unified",
    xaxis: { ...AXIS, type: "date", range, tickformat, hoverformat: "%Y-%m-%d %H:%M", showgrid: false, showline: true },
    yaxis: { ...AXIS, rangemode: "tozero", hoverformat: ",.1f", fixedrange: true, ...yaxis },
  });
}

function drawOdr() {
  const traces = curves("specialized", "running", "So far", "mean", "Each period");
  const isAllZero = traces.every((trace) => trace.y.every((share) => !share));
  const scale = IS_COMPARISON && !isAllZero ? { rangemode: "normal" } : { range: [-0.02, 1.02] };
  overTime("odr", traces, "No orders", { tickformat: ".0%", hoverformat: ".1%", ...scale });
  if (isAllZero && traces.some((trace) => trace.x.length)) {
    const text = "No order went to a specialized driver";
    Plotly.relayout("odr", { annotations: [{ text, showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.6 }] });
  }
}

function drawDemand() {
  const isSameDay = new Set(RUNS.map(({ series }) => String([series.specialized.at, series.specialized.count]))).size < 2;
  const traces = RUNS.slice(0, isSameDay ? 1 : undefined).map(({ series: { specialized: orders }, name, colour }) => {
    const perMinute = orders.count.map((count) => (count * 60) / PERIOD_S);
    if (!isSameDay) return curve(orders, perMinute, asText(name), colour);
    const marker = { color: IS_COMPARISON ? "#8d99a6" : colour };
    return { type: "bar", x: orders.at.map(wallTime), y: perMinute, name: "Orders", width: PERIOD_S * 850, marker };
  });
  overTime("demand", traces, "No orders");
}

function drawBacklog() {
  const waiting = curves("waiting_orders", "mean", "Waiting orders");
  const drivers = RUNS.map(({ series, colour }) => curve(series.drivers, series.drivers.mean, "Drivers", IS_COMPARISON ? colour : SOFT));
  if (IS_COMPARISON) drivers.forEach((trace) => (trace.line.dash = "dot"));
  else waiting.forEach((trace) => (trace.line.color = trace.marker.color = ORANGE));
  overTime("backlog", [...drivers, ...waiting], "No window was closed");
}

function drawReasons() {
  const total = (reason) => RUNS.reduce((sum, run) => sum + (run.reasons[reason] ?? 0), 0);
  const reasons = [...new Set(RUNS.flatMap((run) => Object.keys(run.reasons)))].sort((a, b) => total(b) - total(a));
  const traces = RUNS.map((run) => ({
    type: "bar",
    orientation: "h",
    name: asText(run.name),
    y: reasons.map((reason) => `<b>${REASON_LABELS[reason] ?? ""}</b> <br>${reason} `),
    x: reasons.map((reason) => run.reasons[reason] ?? 0),
    marker: { color: run.colour },
    text: reasons.map((reason) => run.reasons[reason]?.toLocaleString("en") ?? ""),
    textposition: RUNS.length * reasons.length <= 16 ? "outside" : "none",
    cliponaxis: false,
    hoverinfo: "x+name",
  }));
  draw("reasons", traces, "No order was left unassigned", {
    margin: { l: 8, r: 44, t: 8, b: 8 },
    bargap: 0.35,
    xaxis: { ...AXIS, fixedrange: true, hoverformat: "," },
    yaxis: { ...AXIS, type: "category", range: [Math.max(reasons.length, IS_COMPARISON ? 1 : 3) - 0.5, -0.5], fixedrange: true },
  });
}

function drawSpread() {
  const traces = WITH_ACTUAL.map(({ click_to_door: { bin_min: width, counts }, name, colour }) => ({
    x: counts.map((_, index) => (index + 0.5) * width),
    y: counts,
    customdata: counts.map((_, index) => `${index * width} to ${(index + 1) * width} min`),
    hovertemplate: "%{customdata}: %{y:,}",
    name: asText(name),
    ...(IS_COMPARISON
      ? { mode: "lines", line: { color: colour, width: 2, shape: "hvh" } }
      : { type: "bar", width: width * 0.85, marker: { color: colour } }),
  }));
  draw("spread", traces, "No deliveries", {
    xaxis: { ...AXIS, ticksuffix: " min", showgrid: false, showline: true },
    yaxis: { ...AXIS, rangemode: "tozero", fixedrange: true },
  });
}

if (byId("odr")) drawOdr();
overTime("solve", curves("solve_ms", "mean", "Mean", "most", "Slowest"), "No decisions", {
  type: "log", hoverformat: ",.3~f", tickformat: ",~g", dtick: "D2", minorloglabels: "complete",
});
overTime("wait", curves("wait_min", "mean", "Mean", "most", "Longest"), "No assignments");
overTime("door", curves("click_to_door_min", "mean", "Mean", "most", "Longest"), "No deliveries");
drawReasons();
drawDemand();
drawBacklog();
drawSpread();

const period = PERIOD_S % 60 ? counted(PERIOD_S, "second") : counted(PERIOD_S / 60, "minute");
byId("periods").textContent =
  `Times are in ${DATA.timezone}, and each point covers ${period}. The charts of orders count each at the time ` +
  "when it was placed, and leave cancelled ones out.";
