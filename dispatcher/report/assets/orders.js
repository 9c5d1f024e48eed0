// The lists of the worst orders, and saving all orders.

byId("worst-run")?.addEventListener("change", ({ target }) => {
  document.querySelectorAll("#worst .lists").forEach((lists, index) => (lists.hidden = index !== target.selectedIndex));
});

byId("save")?.addEventListener("click", () => {
  const href = URL.createObjectURL(new Blob([DATA.csv], { type: "text/csv;charset=utf-8" }));
  Object.assign(document.createElement("a"), { href, download: "orders.csv" }).click();
});
