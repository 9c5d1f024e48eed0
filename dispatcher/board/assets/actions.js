// What an operator can do: the login, the buttons, the form that confirms an action, and what became of it.

const MOST_IN_STRIP = 4;
const OBEYED_SHOWN_MS = 30000;
const STATES = { pending: "Pending", unanswered: "No answer yet", obeyed: "Done", refused: "Refused" };

// The server's last word on who is logged in, and on recent actions.
let desk = { is_on: false, operator: null, actions: [] };
// This operator's actions that the page saw pending, each with the time of its answer. Those dismissed are left out.
const followed = new Map();
// Of an action that has no form to show it in.
let failure = null;
let isSending = false;

const isAwaited = (target, id) =>
  desk.actions.some((each) => each.state === "pending" && each.pool === shown?.pool && each.target === target && each.target_id === id);

// A disabled button would lose the focus, so it only says that it is.
function actionButton(label, target, id, onclick) {
  if (!desk.operator) return null;
  const isOff = isAwaited(target, id);
  return button(label, isOff ? null : onclick, { "aria-disabled": isOff && "true", title: isOff && "An action on it is pending" });
}

// Gives why it was not taken, or null.
async function send(pool, action) {
  isSending = true;
  try {
    const answer = await ask("actions", { pool }, { action });
    if (answer.error) return answer.error;
    desk.actions = [answer, ...desk.actions.filter(({ id }) => id !== answer.id)];
    followed.set(answer.id, null);
    return null;
  } catch (error) {
    return `The board's server gave no answer (${error.message}), so this may or may not have been sent. See the story before you send it again.`;
  } finally {
    isSending = false;
  }
}

async function sendAtOnce(action) {
  if (isSending) return;
  failure = await send(shown.pool, action);
  showAll();
}

const nameOf = (scope, name) => ({ [scope === "zone" ? "zone" : `${scope}_id`]: name });
const acknowledgeButton = (id) => actionButton("Acknowledge", "alert", id, () => sendAtOnce({ action: "acknowledge", alert_id: id }));
const resumeButton = (scope, name) => actionButton("Resume", scope, name, () => sendAtOnce({ action: "resume", ...nameOf(scope, name) }));

// `submit` takes the form's values, and gives why it failed, or null. Updates leave an open form alone.
function openForm(title, confirm, fields, submit) {
  const problem = element("p", { class: "bad", role: "alert" });
  const confirming = element("button", { class: "primary" }, confirm);
  const cancel = button("Cancel", () => byId("dialog").close());
  const form = element("form", "", element("h2", { id: "dialog-title" }, title), fields, problem, element("div", "buttons", confirming, cancel));
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (confirming.ariaDisabled) return;
    [confirming.ariaDisabled, problem.textContent] = ["true", ""];
    const why = await submit(Object.fromEntries(new FormData(form)));
    const isOpen = form.isConnected && byId("dialog").open;
    if (why && isOpen) [confirming.ariaDisabled, problem.textContent] = [null, why];
    else if (isOpen) byId("dialog").close();
    else failure = why;
    showAll();
  };
  byId("dialog").replaceChildren(form);
  byId("dialog").showModal();
  return form;
}

function confirmAction(title, confirm, fields, actionOf) {
  const { pool } = shown;
  const noteField = field("Note, for the story", { name: "note", maxlength: 500 });
  return openForm(title, confirm, [fields, noteField], (values) => send(pool, { ...actionOf(values), note: values.note.trim() || null }));
}

const field = (label, attributes) => element("label", "field", label, element("input", { autocomplete: "off", ...attributes }));
const option = (name, value, isChecked, ...label) =>
  element("label", "option", element("input", { type: "radio", name, value, required: "", checked: isChecked && "" }), element("span", "", label));
const options = (legend, ...children) => element("fieldset", "", element("legend", "", legend), children);

// Where the dispatcher is in doubt, neither is chosen: the wrong one sends a driver for food that is not there.
function foodField({ food, handover }) {
  if (!food.driver_id && !handover) return null;
  return options(
    food.place ? "Where is the food?" : "Where is the food? That is not known, so ask the driver.",
    option("food", "driver", food.place === "driver", food.driver_id ? ["With ", isolated(food.driver_id)] : "Where it was left"),
    option("food", "restaurant", food.place === "restaurant", "At the restaurant"),
  );
}

function openAssign(order, about) {
  const { pool } = shown;
  const suggested = element("div", { id: "suggestions" });
  const other = field("Another driver's id", { name: "driver_id", maxlength: 128, required: "", autocapitalize: "none", autocorrect: "off" });
  const typed = other.querySelector("input");
  const form = confirmAction(["Give ", isolated(order.order_id), " to a driver"], "Give", [foodField(order), options("Who takes it?", suggested, other)], (values) => ({
    ...about("assign"),
    driver_id: values.driver_id || values.suggested,
    food: values.food ?? null,
  }));
  const row = (each, place) => {
    const load = each.orders ? `has ${counted(each.orders, "order")}${each.delay_s >= 60 ? `, delayed by ${minutes(each.delay_s)}` : ""}` : "free";
    const arrival = ` arrives ${timeOfDay(each.dropoff_at)}${each.late_s ? `, ${lateness(each.late_s)}` : ""}`;
    const label = [element("b", "", isolated(each.driver_id)), arrival, note(`${(each.distance_m / 1000).toFixed(1)} km from the food; ${load}`)];
    return option("suggested", each.driver_id, place === 0 && !typed.value, label);
  };
  const chooseOne = () => {
    for (const radio of suggested.querySelectorAll("input")) Object.assign(radio, { required: false }, typed.value && { checked: false });
    typed.required = !suggested.querySelector(":checked");
  };
  const suggest = async () => {
    const foodNow = () => new FormData(form).get("food") ?? "";
    const food = foodNow();
    const isOpenQuestion = !food && form.elements.food;
    suggested.replaceChildren(note(isOpenQuestion ? "Say first where the food is." : "Looking for drivers"));
    chooseOne();
    if (isOpenQuestion) return;
    const found = await ask("suggestions", { pool, id: order.order_id, food }).catch((error) => ({ error: `No suggestions: ${error.message}.` }));
    if (food !== foodNow()) return;
    suggested.replaceChildren(...(found.drivers?.length ? found.drivers.map(row) : [note(found.error ?? "No other driver is on offer for it.")]));
    chooseOne();
  };
  form.oninput = ({ target }) => {
    if (target.name === "food") suggest();
    if (target.name === "suggested") typed.value = "";
    chooseOne();
  };
  suggest();
}

function openPause(scopes) {
  const spans = [["For 15 minutes", 900], ["For an hour", 3600], ["Until it is resumed", ""]];
  const fields = [
    note("Paused orders get no driver. Food that is on its way goes on."),
    options("What?", scopes.map(([scope, name], place) => option("scope", place, place === 0 && (scopes.length === 1 || scope === "order"), `The ${scope} `, isolated(name)))),
    options("For how long?", spans.map(([label, seconds], place) => option("for_s", seconds, place === 0, label))),
  ];
  confirmAction("Pause dispatch", "Pause", fields, (values) => ({ action: "pause", ...nameOf(...scopes[values.scope]), for_s: +values.for_s || null }));
}

function pauseZoneButton({ pool, zone }) {
  const zones = zone ? [zone] : poolsByName.get(pool).zones;
  return desk.operator && button("Pause a zone", () => openPause(zones.map((name) => ["zone", name])));
}

function orderButtons(order) {
  if (desk.is_on && !desk.operator) return order.actions.length ? element("div", "buttons", button("Log in to act", openLogin)) : null;
  const about = (action) => ({ action, order_id: order.order_id, version: order.version });
  const name = () => isolated(order.order_id);
  const returnField = () => element("label", "option", element("input", { type: "checkbox", name: "return_food" }), "The driver takes the food back to the restaurant");
  const forms = {
    assign: ["Give to a driver", () => openAssign(order, about)],
    release: ["Release", () =>
      confirmAction(["Release ", name()], "Release", [note("It waits again, and the dispatcher chooses another driver."), foodField(order)], ({ food }) => ({ ...about("release"), food: food ?? null }))],
    remake: ["Remake", () =>
      confirmAction(
        ["Have ", name(), " remade"],
        "Remake",
        [note("Another driver collects a new meal. Tell the kitchen yourself."), field("Ready in how many minutes, if the kitchen says", { name: "minutes", type: "number", min: 1, max: 600 })],
        (values) => ({ ...about("remake"), ready_in_s: values.minutes * 60 || null }),
      )],
    deliver: ["Delivered", () => confirmAction(["Mark ", name(), " as delivered"], "Mark as delivered", note("The customer has the food. This ends the order."), () => about("deliver"))],
    fail: ["Failed", () =>
      confirmAction(["Mark ", name(), " as failed"], "Mark as failed", [note("The customer does not get the food. This ends the order."), order.food.driver_id && returnField()], (values) => ({
        ...about("fail"),
        return_food: "return_food" in values,
      }))],
    pause: ["Pause", () => openPause([["order", order.order_id], ["restaurant", order.restaurant_id]])],
  };
  return element("div", "buttons", order.actions.map((action) => actionButton(forms[action][0], "order", order.order_id, forms[action][1])));
}

function driverButtons({ driver_id, paused }) {
  const pause = () =>
    confirmAction(["Pause ", isolated(driver_id)], "Pause", note("They get no new orders until they are resumed, and may lose those that they have not collected."), () => ({ action: "pause", driver_id }));
  return element("div", "buttons", paused ? resumeButton("driver", driver_id) : actionButton("Pause", "driver", driver_id, pause));
}

function openLogin() {
  openForm("Log in to act", "Log in", field("Your token", { name: "token", type: "password", required: "", autocomplete: "current-password" }), async (values) => {
    const token = values.token.trim();
    const answer = await ask("actions", {}, { token }).catch((error) => ({ failure: `The board's server gave no answer (${error.message}).` }));
    if (!answer.operator) return answer.failure ?? "That is no operator's token.";
    [login.token, desk] = [token, answer];
    return null;
  });
}

function logOut() {
  [login.token, desk.operator] = [null, null];
  followed.clear();
  showAll();
}

function hearDesk(answer) {
  desk = answer;
  // It was revoked.
  if (!desk.operator) login.token = null;
}

function showDesk() {
  // A login that the browser keeps can only be ended in the browser.
  const who = desk.operator && [isolated(desk.operator), login.token && button("Log out", logOut)];
  fill("operator", desk.is_on && (who || button("Log in", openLogin)));

  const isOpen = ({ state }) => state === "pending" || state === "unanswered";
  for (const action of desk.actions) {
    if (action.state === "pending" && action.actor === desk.operator) followed.set(action.id, null);
    else if (!isOpen(action) && followed.get(action.id) === null) followed.set(action.id, Date.now());
  }
  const isNews = (action) =>
    followed.has(action.id)
      ? action.state !== "obeyed" || Date.now() - followed.get(action.id) < OBEYED_SHOWN_MS
      : isOpen(action) && action.pool === shown?.pool;
  const dismiss = (forget) => button("Dismiss", () => (forget(), showDesk()));
  const row = (action) => {
    const { target, target_id: id } = action;
    const what = target === "alert" ? "an alert" : [`${target} `, target === "order" || target === "driver" ? link(target, id, { pool: action.pool }) : isolated(id)];
    const words = [element("b", "", STATES[action.state]), " ", isolated(action.text), " · ", what, " · ", isolated(action.actor), action.detail && `. ${sentence(action.detail)}`];
    return listRow(action.id, `is-${action.state}`, element("span", "", words), !isOpen(action) && dismiss(() => followed.delete(action.id)));
  };
  // What went wrong first, then one's own.
  const rank = (action) => (followed.has(action.id) ? (action.state === "refused" ? 0 : isOpen(action) ? 1 : 2) : 3);
  const news = desk.actions.filter(isNews).sort((a, b) => rank(a) - rank(b));
  fill(
    "actions",
    failure && listRow("failure", "is-refused", element("span", "", failure), dismiss(() => (failure = null))),
    news.slice(0, MOST_IN_STRIP).map(row),
    news.length > MOST_IN_STRIP && note(`And ${number(news.length - MOST_IN_STRIP)} more.`),
  );
}
