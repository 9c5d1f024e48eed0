// Building and updating the page. Text from the data only ever becomes text nodes.

// `style` is a class name, or attributes. One that is false or null is left out.
function element(tag, style, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(typeof style === "string" ? { class: style || null } : style)) {
    if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

// A node is only ever reused for the same thing, so the focus never ends up on another order's button.
const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function patch(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    else if (old.getAttribute(name) !== fresh.getAttribute(name)) old.setAttribute(name, fresh.getAttribute(name));
  }
  old.onclick = fresh.onclick;
  patchChildren(old, fresh);
}

function patchChildren(parent, fresh) {
  const spare = new Map();
  for (const node of parent.childNodes) spare.set(keyOf(node), [...(spare.get(keyOf(node)) ?? []), node]);
  const wanted = [...fresh.childNodes].map((node) => {
    const old = spare.get(keyOf(node))?.shift();
    if (old) patch(old, node);
    return old ?? node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  // To move a node would take the focus from it, so the others move around that one.
  const fixed = wanted.find((node) => node.contains(document.activeElement));
  wanted.reduceRight((next, node) => {
    if (node !== fixed && (node.parentNode !== parent || node.nextSibling !== next)) parent.insertBefore(node, next);
    return node;
  }, null);
}

// Changes only what differs, so that the focus, a selection and a half-made click all last.
function fill(id, ...children) {
  const target = byId(id);
  const hadFocus = target.contains(document.activeElement);
  patchChildren(target, element("div", "", children));
  // What had the focus is gone. Its neighbour must not get a key press that was meant for it.
  if (hadFocus && !target.contains(document.activeElement)) target.closest("[tabindex]")?.focus({ preventScroll: true });
}

function button(label, onclick, attributes = {}) {
  return Object.assign(element("button", { type: "button", "data-key": label, ...attributes }, label), { onclick });
}

const listRow = (key, className, ...children) => element("div", { class: `row ${className}`.trim(), "data-key": key }, children);
const note = (...children) => element("p", "note", children);
const isolated = (text) => element("bdi", "", text);

function facts(rows) {
  const known = rows.filter(([, value]) => value);
  return element("div", "facts", known.map((row) => row.map((cell) => element("span", { "data-key": row[2] ?? row[0] }, cell)).slice(0, 2)));
}

const timeOfDay = (seconds, timeStyle = "short") => new Date(seconds * 1000).toLocaleTimeString([], { timeStyle });
const timeIfKnown = (seconds) => seconds && timeOfDay(seconds);
const minutes = (seconds) => (seconds < 60 ? "under 1 min" : `${Math.round(seconds / 60).toLocaleString("en")} min`);
const lateness = (seconds) => (seconds > 0 ? `${minutes(seconds)} late` : `${minutes(-seconds)} to spare`);
const ago = (at, now) => (now - at < 60 ? "just now" : `${minutes(now - at)} ago`);
const sentence = (text) => text && `${text[0].toUpperCase()}${text.slice(1)}.`;
const number = (count) => count.toLocaleString("en");
