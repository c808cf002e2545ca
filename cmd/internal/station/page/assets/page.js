// Everything from the station reaches the page through textContent, so it stays text.
"use strict";

// The station speaks at least once a second.
const longestSilence = 3500;
const reconnectPause = 1000;
const tileShape = 1.35; // width over height

const byId = (id) => document.getElementById(id);
const phases = {
  connect: "connecting", unlock: "unlocking", save: "saving", compare: "comparing", read: "reading",
  erase: "erasing", write: "writing", verify: "verifying", start: "starting",
  queue: "waiting for the order's last units", provision: "provisioning", test: "", lock: "locking",
};
const words = { waiting: "WAITING", passed: "PASS", written: "WRITTEN", failed: "FAIL" };
let view = null;

function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

function drawOrder(order) {
  byId("order").hidden = !order;
  if (!order) return;
  const figures = [order.good, order.quantity].map((count) => count.toLocaleString("en"));
  setText(byId("order-name"), `Order ${order.name}`);
  setText(byId("order-count"), order.quantity ? figures.join(" / ") : figures[0]);
  Object.assign(byId("order-bar"), { hidden: !order.quantity, max: order.quantity || 1, value: order.good });
}

function drawHeader() {
  const { product, tally } = view;
  document.title = `${product.name} ${product.version} · ${view.station}`;
  setText(byId("name"), product.name);
  setText(byId("version"), product.version);
  setText(byId("details"), [product.variant, product.digest.slice(0, 12), view.station, view.operator].filter(Boolean).join("  ·  "));
  setText(byId("passed"), tally.passed);
  setText(byId("unverified"), tally.unverified);
  setText(byId("failed"), tally.failed);
  setText(byId("yield"), tally.passed + tally.failed ? `${(Math.floor(tally.yield * 1000) / 10).toFixed(1)}%` : "–");
  setText(byId("left"), view.left.toLocaleString("en"));
  setText(byId("prompt"), view.prompt);
  const banner = view.stopped ? [`Stopped: ${view.stopped.message}. Next: ${view.stopped.hint}.`] : view.alerts;
  setText(byId("banner"), banner.join("\n"));
  byId("simulated").hidden = !view.simulated;
  byId("unverified").parentElement.hidden = !tally.unverified;
  drawOrder(view.order);
  byId("supply").hidden = view.left < 0;
  byId("banner").hidden = banner.length === 0;
}

function buttonText(slot) {
  if (view.trigger === "scan") return slot.name === view.scan_slot ? "Scan now" : "Select";
  return { waiting: "Start", failed: "Retry" }[slot.state] ?? "Redo";
}

function drawTile(tile, slot) {
  const part = (name) => tile.querySelector(name);
  const isTesting = slot.state === "working" && slot.phase === "test";
  tile.className = `tile ${slot.state}${isTesting ? " testing" : ""}${slot.name === view.scan_slot ? " chosen" : ""}`;
  setText(part(".slot"), slot.name);
  setText(part(".port"), slot.port);
  setText(part("button"), buttonText(slot));
  setText(part(".word"), isTesting ? "TESTING" : words[slot.state] ?? `${slot.percent}%`);
  setText(part(".gone"), slot.gone ? `Last unit has gone:\n${slot.gone.unit} (${slot.gone.state})` : "");
  setText(part(".unit"), slot.unit);
  setText(part(".cause"), slot.state === "working" ? phases[slot.phase] ?? slot.phase : slot.trouble?.summary ?? slot.note);
  setText(part(".hint"), { working: "do not remove", written: "not verified" }[slot.state] ?? slot.trouble?.step ?? "");
  part("progress").value = slot.percent;
  part("button").onclick = () => enter(slot.name);
}

// arrange picks the number of columns that makes the tiles largest.
function arrange() {
  const slots = byId("slots");
  const count = slots.children.length;
  const size = (columns) => Math.min(slots.clientWidth / columns / tileShape, slots.clientHeight / Math.ceil(count / columns));
  let best = 1;
  for (let columns = 2; columns <= count; columns++) {
    if (size(columns) > size(best)) best = columns;
  }
  slots.style.setProperty("--columns", best);
}

function drawSlots() {
  const slots = byId("slots");
  if (slots.children.length !== view.slots.length) {
    slots.replaceChildren(...view.slots.map(() => byId("tile").content.firstElementChild.cloneNode(true)));
    arrange();
  }
  view.slots.forEach((slot, i) => drawTile(slots.children[i], slot));
}

function element(tag, className, textContent) {
  return Object.assign(document.createElement(tag), { className, textContent });
}

// drawCauses keeps each failure in full for as long as its tile shows it.
function drawCauses() {
  const failed = view.slots.filter((slot) => slot.trouble);
  const rows = failed.map(({ name, trouble }) => {
    const row = element("li", "", "");
    row.append(element("strong", "", `${name}: ${trouble.step}`), element("p", "", trouble.message));
    if (trouble.hint !== trouble.step) row.append(element("p", "", trouble.hint));
    return row;
  });
  byId("attention").hidden = failed.length === 0;
  if (rows.map((row) => row.textContent).join("") !== byId("causes").textContent) byId("causes").replaceChildren(...rows);
}

function drawRecent() {
  byId("recent").replaceChildren(...view.recent.map((verdict) => {
    const state = verdict.trouble ? "failed" : verdict.verified ? "passed" : "written";
    const row = element("li", `was-${state}`, "");
    row.append(
      element("span", "outcome", words[state]),
      element("span", "where", verdict.slot),
      element("span", "", verdict.unit),
      element("span", "took", `${(verdict.duration_ms / 1000).toFixed(1)} s`),
    );
    const remarks = verdict.trouble ? [verdict.trouble.summary] : verdict.warnings ?? [];
    row.append(...remarks.map((remark) => element("p", "", remark)));
    return row;
  }));
}

function showLost() {
  const stopped = view?.stopped;
  const title = !stopped ? "No connection" : stopped.code === "order-complete" ? "Order complete" : "Station stopped";
  document.title = title.toUpperCase();
  setText(byId("curtain-title"), title);
  setText(byId("curtain-cause"), stopped?.message ?? "the station does not answer, so no result can be shown");
  setText(byId("curtain-hint"), stopped?.hint ?? "leave the boards where they are; this page keeps trying");
  // A station that has stopped by itself leaves boards in their fixtures, with verdicts that are final.
  const final = stopped ? view.slots.filter((slot) => slot.state !== "working" && (slot.state !== "waiting" || slot.note)) : [];
  setText(byId("curtain-slots"), final.map((slot) => `${slot.name}: ${slot.state === "waiting" ? slot.note : `${slot.unit} ${slot.state}`}`).join("  ·  "));
  document.body.classList.add("lost");
}

// A pulled cable or a frozen station raises no error, so silence counts as one.
function connect() {
  const events = new EventSource("events");
  let watchdog;
  const giveUp = () => {
    clearTimeout(watchdog);
    events.close();
    showLost();
    setTimeout(connect, reconnectPause);
  };
  watchdog = setTimeout(giveUp, longestSilence);
  events.onerror = giveUp;
  events.onmessage = (event) => {
    view = JSON.parse(event.data);
    drawHeader();
    drawSlots();
    drawCauses();
    drawRecent();
    if (document.body.classList.contains("lost")) {
      document.body.classList.remove("lost");
      byId("line").focus();
    }
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, longestSilence);
  };
}

// Lines go out one after another: a slot's name must arrive before its label.
let sending = Promise.resolve();

function enter(line) {
  byId("line").focus();
  sending = sending.then(async () => {
    let answer;
    try {
      answer = await (await fetch("enter", { method: "POST", body: line, signal: AbortSignal.timeout(longestSilence) })).json();
    } catch {
      answer = { trouble: { message: "the station did not answer", hint: "look at the tile before you try again" } };
    }
    if (!answer.trouble && !answer.said) return;
    byId("answer").className = answer.trouble ? "bad" : "";
    setText(byId("answer"), answer.trouble ? `${answer.trouble.message}: ${answer.trouble.hint}` : answer.said);
  });
}

byId("entry").onsubmit = (event) => {
  event.preventDefault();
  enter(byId("line").value);
  byId("line").value = "";
};
// A scanner types wherever the focus is, and some end with Tab.
document.onkeydown = (event) => {
  if (event.key === "Tab" && byId("line").value) {
    event.preventDefault();
    byId("entry").requestSubmit();
  } else if (event.target === document.body || (event.key.length === 1 && event.key !== " ")) {
    if (!event.ctrlKey && !event.metaKey && event.key !== "Tab") byId("line").focus();
  }
};
new ResizeObserver(arrange).observe(byId("slots"));
connect();
