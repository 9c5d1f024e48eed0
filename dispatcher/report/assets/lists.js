// The lists of orders and drivers, and the one run that they and the map show.

function showRun(name) {
  for (const select of document.querySelectorAll("select.run")) {
    if ([...select.options].some((option) => option.value === name)) select.value = name;
  }
  document.querySelectorAll("[data-run]").forEach((list) => (list.hidden = list.dataset.run !== name));
  if (!DATA.zones.length) return;
  openReel();
  if (sought) findOrder(sought);
}

// The first click on a column of numbers puts the largest on top.
function sortBy(header) {
  const [body, column] = [header.closest("table").tBodies[0], header.cellIndex];
  const isDescending = header.ariaSort ? header.ariaSort === "ascending" : column > 0;
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = (one, other) =>
    column ? one.dataset.value - other.dataset.value : collator.compare(one.textContent, other.textContent);
  body.append(...[...body.rows].sort((a, b) => compare(a.cells[column], b.cells[column]) * (isDescending ? -1 : 1)));
  for (const each of header.parentNode.cells) each.ariaSort = null;
  header.ariaSort = isDescending ? "descending" : "ascending";
}

document.querySelectorAll("select.run").forEach((select) => (select.onchange = () => showRun(select.value)));
document.querySelectorAll("button.sort").forEach((button) => (button.onclick = () => sortBy(button.parentNode)));

byId("save")?.addEventListener("click", () => {
  const href = URL.createObjectURL(new Blob([DATA.csv], { type: "text/csv;charset=utf-8" }));
  Object.assign(document.createElement("a"), { href, download: "orders.csv" }).click();
});
