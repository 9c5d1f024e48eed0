// What the map and the charts share.

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);

const SOFT = "#5d6b7a";
const AXIS = { gridcolor: "#edf0f3", linecolor: "#c5ced6", zeroline: false, automargin: true };
const PLOT_CONFIG = { responsive: true, displayModeBar: false, showTips: false };

// Plotly reads a subset of HTML in labels, links included, so all text from the input goes through here.
const asText = (value) => value.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// With no zone suffix, plotly and the reader see the day's own time wherever the page is opened.
const offsetAt = (seconds) => DATA.offsets?.findLast(([from]) => from <= seconds)?.[1] ?? 0;
const wallTime = (seconds) => new Date((seconds + offsetAt(seconds)) * 1000).toISOString().slice(0, 19).replace("T", " ");
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function baseLayout() {
  return {
    margin: { l: 8, r: 8, t: 8, b: 8 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: SOFT },
    hoverlabel: { bgcolor: "#fff", bordercolor: "#c5ced6", font: { color: "#1c2733" }, align: "left", namelength: -1 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  };
}

function showEmpty(id, message) {
  byId(id).classList.add("empty");
  byId(id).textContent = message;
}
