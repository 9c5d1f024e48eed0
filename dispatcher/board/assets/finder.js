// The search for any order or driver.

async function find() {
  const text = byId("search").value;
  const found = await ask("search", { text }).catch(() => ({ error: "The search needs the board's server, which does not answer." }));
  if (text !== byId("search").value) return;
  const row = ({ subject, pool, zone, id }) => {
    // The filter stays only if the match would show under it.
    const place = { pool, zone: shown?.pool === pool && shown.zone === zone ? zone : null };
    return listRow(JSON.stringify([pool, subject, id]), "", link(subject, id, place), element("span", "note", ` ${subject} in `, isolated(zone)));
  };
  const { matches = [], count = 0, error } = found;
  const rest = count > matches.length && note(`And ${number(count - matches.length)} more. Type more of the id.`);
  fill("matches", count ? matches.map(row) : note(error ?? "No order or driver has that in its id."), rest);
  byId("matches").hidden = !text.trim();
}

function closeMatches() {
  if (byId("matches").contains(document.activeElement)) byId("search").focus();
  byId("matches").hidden = true;
}

byId("search").oninput = find;
byId("search").onkeydown = async ({ key }) => {
  if (key !== "Enter") return;
  await find();
  byId("matches").querySelector("a")?.click();
};
byId("finder").onkeydown = (event) => {
  if (byId("matches").hidden) return;
  if (event.key === "Escape") {
    // The text and the panel stay.
    event.preventDefault();
    closeMatches();
  } else if (event.key === "ArrowUp" && event.target === byId("matches").querySelector("a")) {
    event.preventDefault();
    byId("search").focus();
  } else if (event.key.startsWith("Arrow") || event.target !== byId("search")) moveInList(event);
};
addEventListener("click", ({ target }) => target === byId("search") || closeMatches());
addEventListener("focusin", ({ target }) => byId("finder").contains(target) || closeMatches());
