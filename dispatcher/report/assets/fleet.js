// The charts of `dispatcher-sim size`.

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

function drawFleet({ target, on_time_share: onTime, click_to_door_mean_min: minutes, utilisation, hours }) {
  const line = { color: ORANGE, width: 1.5, dash: "dash" };
  const label = { text: "Target", textposition: "start", font: { color: ORANGE } };
  const goal = { type: "line", xref: "paper", x0: 0, x1: 1, y0: target, y1: target, line, label };
  againstFleet("fleet-service", onTime, minutes.map((mean) => (mean ? `, ${mean.toFixed(1)} min` : "")), [goal]);
  againstFleet("fleet-use", utilisation, minutes.map(() => ""));

  const traces = [...new Set(hours.map((hour) => hour.zone))].map((zone, _, zones) => {
    const own = hours.filter((hour) => hour.zone === zone);
    const y = own.map((hour) => hour.drivers);
    const marker = zones.length > 1 ? {} : { color: RUNS[0].colour };
    const x = own.map((hour) => wallTime(hour.starts_at));
    return { type: "bar", name: asText(zone), x, y, text: y, textangle: 0, marker, offset: 0, width: 3_400_000 };
  });
  draw("fleet-hours", traces, "No fleet reaches the target", {
    barmode: "stack",
    xaxis: { ...AXIS, type: "date", showgrid: false, showline: true },
    yaxis: { ...AXIS, fixedrange: true },
  });
}

if (DATA.fleet) drawFleet(DATA.fleet);
