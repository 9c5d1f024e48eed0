// The map's layers, which the report and the live board both draw.
// maps.py describes the tables; positions come in metres and are drawn in kilometres.

const TIER_COLOURS = { Specialized: "#009e73", Common: "#0072b2" };
const WAITING_COLOUR = "#d55e00";
const HELD_COLOUR = "#e69f00";

const isHeld = (reason) => reason === "held" || reason === "scheduled";

function layer(name, style) {
  const trace = { name, x: [], y: [], text: [], customdata: [], mode: "markers", hoverinfo: "text", ...style };
  const add = (east, north, text = "", subject = null) => {
    trace.x.push(east === null ? null : east / 1000);
    trace.y.push(north === null ? null : north / 1000);
    trace.text.push(text);
    trace.customdata.push(subject);
  };
  return { trace, add, lift: () => add(null, null) };
}

function lineLayer(name, legendgroup, line, opacity) {
  return layer(name, { mode: "lines", hoverinfo: "skip", showlegend: false, legendgroup, line, opacity });
}

function dotLayer(name, color, size, symbol = "circle") {
  return layer(name, { legendgroup: name, marker: { color, size, symbol, opacity: 1, line: { color: "#fff", width: 1 } } });
}

function routeLayers(reel, drivers, timeOfDay) {
  const pickups = dotLayer("Pickup", "#1c2733", 7, "square");
  const dropoffs = layer("Drop-off", { marker: { color: "#fff", size: 5, line: { color: "#1c2733", width: 1.2 } } });
  const tiers = {};
  for (const [tier, color] of Object.entries(TIER_COLOURS)) {
    const routes = lineLayer(`${tier} routes`, `${tier} driver`, { color, width: 1.3 }, 0.55);
    tiers[tier] = { dots: dotLayer(`${tier} driver`, color, []), routes };
  }
  for (const [row, east, north, ...stops] of drivers) {
    const [driverId, restaurantId] = reel.drivers[row];
    const { dots, routes } = tiers[restaurantId === null ? "Common" : "Specialized"];
    const serves = restaurantId === null ? "" : `<br>Serves ${asText(restaurantId)}`;
    const work = stops.length ? `${counted(stops.length, "stop")} ahead` : "Idle";
    dots.add(east, north, `<b>Driver ${asText(driverId)}</b>${serves}<br>${work}`, ["driver", driverId]);
    dots.trace.marker.size.push(stops.length ? 10 : 6.5);
    if (stops.length) routes.add(east, north);
    for (const [orderId, isPickup, stopEast, stopNorth, at] of stops.map((stop) => reel.stops[stop])) {
      const plan = `${isPickup ? "Pickup" : "Drop-off"} planned for ${timeOfDay(at)}`;
      const text = `<b>Order ${asText(orderId)}</b><br>${plan}<br>Driver ${asText(driverId)}`;
      (isPickup ? pickups : dropoffs).add(stopEast, stopNorth, text, ["order", orderId]);
      routes.add(stopEast, stopNorth);
    }
    if (stops.length) routes.lift();
  }
  const both = Object.values(tiers);
  // The legend takes its dot from the sizes, so a tier with no driver needs one too.
  both.forEach(({ dots }) => dots.trace.x.length || dots.trace.marker.size.push(10));
  return { lines: both.map((tier) => tier.routes), dots: [pickups, dropoffs, ...both.map((tier) => tier.dots)] };
}

function waitingLayers(reel, waiting) {
  const kinds = [["Held order", HELD_COLOUR, 6.5], ["Waiting order", WAITING_COLOUR, 9]];
  const [held, stuck] = kinds.map(([name, color, size]) => ({
    dots: dotLayer(name, color, size, "diamond"),
    trips: lineLayer(`${name} trips`, name, { color, width: 1, dash: "2px,3px" }, 0.5),
  }));
  for (const [orderId, restaurantId, reason, ...ends] of waiting.map((row) => reel.orders[row])) {
    const { dots, trips } = isHeld(reason) ? held : stuck;
    const text = `<b>Order ${asText(orderId)}</b><br>From ${asText(restaurantId)}<br>Reason: ${reason ?? "none yet"}`;
    dots.add(ends[2], ends[3], text, ["order", orderId]);
    trips.add(ends[0], ends[1]);
    trips.add(ends[2], ends[3]);
    trips.lift();
  }
  return { lines: [held.trips, stuck.trips], dots: [held.dots, stuck.dots] };
}

// The zone's bounds with a margin, in kilometres: [[west, east], [south, north]].
function bounds(zone) {
  const margin = Math.max(200, ...zone.view.map(([low, high]) => (high - low) * 0.04));
  return zone.view.map(([low, high]) => [(low - margin) / 1000, (high + margin) / 1000]);
}

// Dots as one picture behind the map, which costs far less than a marker each. A dot is [east, north, colour].
function dotPicture([[west, east], [south, north]], dots, radius) {
  const scale = 1200 / Math.max(east - west, north - south);
  const canvas = Object.assign(document.createElement("canvas"), {
    width: Math.ceil((east - west) * scale),
    height: Math.ceil((north - south) * scale),
  });
  const pen = canvas.getContext("2d");
  for (const [x, y, colour] of dots) {
    pen.fillStyle = colour;
    pen.beginPath();
    pen.arc((x / 1000 - west) * scale, (north - y / 1000) * scale, radius, 0, 2 * Math.PI);
    pen.fill();
  }
  const place = { xref: "x", yref: "y", x: west, y: north, sizex: east - west, sizey: north - south };
  return { source: canvas.toDataURL(), sizing: "stretch", layer: "below", ...place };
}
