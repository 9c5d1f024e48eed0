// The charts of `dispatcher-sim size`.

const HOUR_PX = 42;

function againstFleet(id, values, text, shapes = []) {
  const { drivers, fewest } = DATA.fleet;
  const marker = { size: drivers.map((count) => (count === fewest ? 13 : 6)), color: RUNS[0].colour, opacity: 1 };
  const trace = { x: drivers, y: values, text, mode: "lines+markers", marker, line: { color: RUNS[0].colour } };
  const y = values[drivers.indexOf(fewest)];
  draw(id, [{ ...trace, hovertemplate: "%{x} drivers: %{y:.1%}%{text}<extra></extra>" }], "No fleet was tried", {
    xaxis: { ...AXIS, title: { text: "Drivers" }, tickformat: ",~r", showline: true },
    yaxis: { ...AXIS, tickformat: ".0%", fixedrange: true },
    annotations: fewest ? [{ x: fewest, y, text: counted(fewest, "driver"), ax: 30, ay: 40, arrowcolor: SOFT }] : [],
    shapes,
  });
}

function drawFleet({ target, on_time_share: onTime, click_to_door_mean_min: minutes, utilisation }) {
  const line = { color: ORANGE, width: 1.5, dash: "dash" };
  const label = { text: "Target", textposition: "start", font: { color: ORANGE } };
  const goal = { type: "line", xref: "paper", x0: 0, x1: 1, y0: target, y1: target, line, label };
  againstFleet("fleet-service", onTime, minutes.map((mean) => (mean ? `, ${mean.toFixed(1)} min` : "")), [goal]);
  againstFleet("fleet-use", utilisation, minutes.map(() => ""));
}

// A bar for each hour that has work, so that nights take no room. On a long day the chart scrolls.
function drawHours({ hours, totals, zones }) {
  const x = hours.map((_, index) => index);
  const days = hours.map((at) => wallTime(at).slice(0, 10));
  const startsDay = (index) => days[0] !== days.at(-1) && days[index] !== days[index - 1];
  const ticktext = hours.map((at, index) => timeOfDay(at) + (startsDay(index) ? `<br>${days[index]}` : ""));
  const bars = zones.map(({ name, colour, drivers }) => ({
    type: "bar",
    name: asText(name),
    x,
    y: drivers,
    text: zones.length > 1 ? drivers.map((count) => (count >= Math.max(...totals) / 12 ? count : "")) : [],
    textposition: "inside",
    insidetextanchor: "middle",
    textangle: 0,
    marker: { color: colour, line: { color: "#fff", width: 1 } },
    hovertemplate: "%{y:,} drivers",
  }));
  const font = { color: "#1c2733", weight: 700 };
  byId("fleet-hours").style.minWidth = `${(hours.length + 1) * HOUR_PX}px`;
  draw("fleet-hours", bars, "No fleet reaches the target", {
    barmode: "stack",
    showlegend: false,
    margin: { l: 20, r: 20, t: 8, b: 8 },
    paper_bgcolor: "#fff0",
    plot_bgcolor: "#fff0",
    annotations: totals.map((y, x) => ({ x, y, text: y.toLocaleString("en"), yanchor: "bottom", showarrow: false, font })),
    xaxis: { ...AXIS, tickvals: x, ticktext, tickangle: 0, ticklabeloverflow: "allow", showgrid: false, showline: true, fixedrange: true },
    yaxis: { ...AXIS, range: [0, Math.max(...totals) * 1.12], visible: false, fixedrange: true },
  });
}

if (DATA.fleet) {
  drawFleet(DATA.fleet);
  drawHours(DATA.fleet);
}
