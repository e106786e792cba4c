// The Offer page. The server reads and prices the orders; this only carries them about.
import { api, browserWallet, demoWallet, explain, isLost, untilAnswered } from "./wallet.js";
import { local, retold } from "./retold.js";

const $ = (id) => document.getElementById(id);
const form = $("offer");
const market = form.dataset;
const field = (row, name) => row.querySelector(`[name=${name}]`);
const say = retold(JSON.parse(market.english ?? "[]"), JSON.parse(market.translated ?? "[]"));
let reviewed = null;
let live = [];
let working = false;
// Counts changes to the form, so that an answer about an earlier form is dropped.
let edition = 0;

function addRow(values = {}) {
  const row = $("order").content.firstElementChild.cloneNode(true);
  for (const [name, value] of Object.entries(values)) {
    field(row, name).value = value.replace(".", local("."));
  }
  const [first, last] = [field(row, "first"), field(row, "last")];
  first.onchange = () => (last.selectedIndex = Math.max(first.selectedIndex, last.selectedIndex));
  last.onchange = () => (first.selectedIndex = Math.min(first.selectedIndex, last.selectedIndex));
  field(row, "remove").onclick = () => {
    row.remove();
    forgetReview();
    $("add").focus();
  };
  $("orders").append(row);
  return row;
}

function typedOrders() {
  const bySlot = new Map();
  for (const row of $("orders").children) {
    const [first, last] = [field(row, "first"), field(row, "last")];
    const [side, kwh, price] = ["side", "kwh", "price"].map((it) =>
      field(row, it).value.trim().replace(local("."), "."),
    );
    if (!first.value || !last.value) throw new Error("choose each order's first and last slot");
    for (const { value } of [...first.options].slice(first.selectedIndex, last.selectedIndex + 1)) {
      if (bySlot.has(value)) throw new Error(`two orders cover ${value}; a slot takes one`);
      bySlot.set(value, { slot: value, side, kwh, price: price || "ATO" });
    }
  }
  return [...bySlot.values()];
}

function forgetReview() {
  reviewed = null;
  edition++;
  $("review").hidden = true;
}

function reveal(section) {
  section.hidden = false;
  section.focus();
}

// Up, as it is the most that the offer could cost.
function roundedUp(exact) {
  const [whole, fraction = ""] = exact.split(".");
  const cents = BigInt(whole + fraction.padEnd(2, "0").slice(0, 2)) + BigInt(fraction.length > 2);
  return `${(cents / 100n).toLocaleString("en")}.${String(cents % 100n).padStart(2, "0")}`;
}

// Like orders in consecutive slots become one row, as they are typed.
function rowsOf(orders) {
  const slots = [...field($("order").content, "first").options].map((option) => option.value);
  const rows = [];
  for (const { slot, ...order } of orders) {
    const row = rows.at(-1);
    const follows = row && slots[slots.indexOf(row.last) + 1] === slot;
    if (follows && Object.keys(order).every((name) => row[name] === order[name])) row.last = slot;
    else rows.push({ ...order, first: slot, last: slot });
  }
  return rows;
}

function fillForm(orders) {
  $("orders").replaceChildren();
  for (const row of rowsOf(orders)) {
    addRow({ ...row, price: row.price === "ATO" && !("asksLimit" in market) ? "" : row.price });
  }
}

function list(place, orders) {
  const lines = rowsOf(orders).map(({ side, kwh, first, last, price }) => {
    const when = first === last ? `at ${first}` : `in each slot from ${first} to ${last}`;
    const limit = price === "ATO" ? "any price" : `${price} or ${side === "buy" ? "less" : "more"}`;
    return `${side === "buy" ? "Buy" : "Sell"} ${kwh} kWh ${when}, for ${limit}`;
  });
  const item = (text) => Object.assign(document.createElement("li"), { textContent: say(text) });
  place.replaceChildren(...(lines.length ? lines : ["No orders"]).map(item));
}

function showLive(orders) {
  live = orders;
  for (const place of [$("live"), $("replaces")]) {
    place.hidden = !orders.length;
    list(place.querySelector("ul"), orders);
  }
}

// Where the page can tell whose it is without a prompt. Otherwise signing finds out.
async function findLive() {
  const wallet = "demo" in market ? demoWallet() : browserWallet(market);
  const address = market.key || (await wallet.known());
  if (!address) return;
  showLive((await api("/api/v1/drafts", { date: market.date, orders: [], address })).replaces ?? []);
}

function showReview(draft) {
  reviewed = { date: market.date, orders: draft.orders };
  list($("reviewed"), draft.orders);
  const figures = { cost: draft.most_cost, "to-buy": draft.to_buy_kwh, "to-sell": draft.to_sell_kwh };
  for (const [id, exact] of Object.entries(figures)) $(id).textContent = local(($(id).value = exact));
  $("cost").textContent = local(roundedUp(draft.most_cost));
  $("cost").title = say(`Exactly ${draft.most_cost}`);
  $("advice").replaceChildren(
    ...draft.warnings.map((text) =>
      Object.assign(document.createElement("p"), { className: "notice", textContent: say(text) }),
    ),
  );
  $("sign-fault").hidden = $("receipt").hidden = true;
}

function showReceipt(receipt, orders) {
  $("outcome").textContent = say(orders.length ? "Your offer is in" : "Your offer is cancelled");
  showLive(orders);
  $("arrival").textContent = receipt.arrival;
  $("block-hash").textContent = receipt.block_hash;
  $("transaction").textContent = receipt.transaction;
  $("transaction").href = `/transactions/${receipt.transaction}`;
  $("account").href = `/participants/${receipt.participant}?date=${market.date}`;
  const file = new Blob([JSON.stringify(receipt, null, 2)], { type: "application/json" });
  $("download").href = URL.createObjectURL(file);
  $("settle")?.classList.add("primary");
  forgetReview();
  reveal($("receipt"));
}

// One thing at a time, with any failure shown in `fault`.
const attempt = (fault, work) => async (event) => {
  event.preventDefault();
  if (working) return;
  working = $(fault).hidden = true;
  document.body.classList.add("working");
  try {
    await work();
  } catch (error) {
    const place = $(fault).closest("section[hidden]") ? $("orders-fault") : $(fault);
    place.textContent = say(explain(error));
    place.hidden = false;
  } finally {
    working = false;
    document.body.classList.remove("working");
    for (const status of document.querySelectorAll("[role=status]")) status.textContent = "";
  }
};

function requireUnchanged(asked) {
  if (asked !== edition) throw new Error("your orders changed meanwhile; check the cost again");
}

async function review(source) {
  forgetReview();
  const asked = edition;
  const drafting = api("/api/v1/drafts", { date: market.date, ...source });
  const [draft] = await Promise.all([drafting, findLive().catch(() => {})]);
  requireUnchanged(asked);
  showReview(draft);
  reveal($("review"));
  return draft;
}

async function upload() {
  const [file] = $("file").files;
  if (!file) return;
  if (file.size > market.mostBytes) throw new Error(`${file.name} is too large for a day's orders`);
  const bytes = new Uint8Array(await file.arrayBuffer());
  $("file").value = "";
  const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  const { orders } = await review({ file: { name: file.name, base64 } });
  fillForm(orders);
  $("review").scrollIntoView();
}

async function signAndSend(wallet) {
  const asked = edition;
  $("progress").textContent = say("Waiting for the wallet…");
  const request = { ...reviewed, address: await wallet.connect() };
  const draft = await api("/api/v1/drafts", request);
  if (draft.obstacles.length) throw new Error(draft.obstacles.join(" "));
  if (JSON.stringify(draft.replaces) !== JSON.stringify(live)) {
    showLive(draft.replaces);
    if (live.length) throw new Error("you have a live offer, shown above; sign again to replace it");
  }
  requireUnchanged(asked);
  const { domain, message, signature } = await wallet.sign(draft, request);
  requireUnchanged(asked);
  const offer = { format: 1, domain, message, signature };
  $("progress").textContent = say("Sending the offer…");
  const sent = draft.transaction ? wallet.send(draft.transaction, offer) : deliver(offer);
  showReceipt(await sent, draft.orders);
}

const deliver = (offer) =>
  untilAnswered(() => api("/api/v1/offers", offer)).catch((error) => {
    if (!isLost(error)) throw error;
    throw new Error("there is still no answer, so this offer may be live; reload the page to see");
  });

// The page is for one day, so another is loaded at once, and what was typed goes along.
function changeDay() {
  forgetReview();
  form.inert = true;
  const values = (row) => [...row.querySelectorAll("input, select")].map((it) => [it.name, it.value]);
  sessionStorage.setItem("orders", JSON.stringify([...$("orders").children].map(values)));
  $("day").form.submit();
}

async function settle() {
  $("settling").textContent = say("Checking the grid and settling…");
  location.assign((await api("/demo/settlement", { date: market.date })).page);
}

async function readMeters() {
  $("settling").textContent = say("Reading the meters and sharing…");
  location.assign((await api("/demo/readings", { date: $("read").dataset.date })).page);
}

form.onsubmit = attempt("orders-fault", () => review({ orders: typedOrders() }));
$("orders").oninput = forgetReview;
$("file").onchange = attempt("orders-fault", upload);
$("add").onclick = () => {
  forgetReview();
  field(addRow(), "side").focus();
};
$("sign").onclick = attempt("sign-fault", () => signAndSend(browserWallet(market)));
if ("demo" in market) {
  $("sign-demo").onclick = attempt("sign-fault", () => signAndSend(demoWallet()));
  $("settle").onclick = attempt("settle-fault", settle);
  if ($("read")) $("read").onclick = attempt("settle-fault", readMeters);
}
$("reuse").onclick = () => {
  forgetReview();
  fillForm(live);
};
if ($("day")) $("day").onchange = changeDay;
// Going back would bring the page with the other day chosen.
addEventListener("pageshow", ({ persisted }) => persisted && form.inert && location.reload());
const carried = JSON.parse(sessionStorage.getItem("orders"))?.map(Object.fromEntries);
sessionStorage.removeItem("orders");
const example = "demo" in market ? { kwh: "0.5", last: "12:45", price: "5.00" } : {};
for (const row of carried ?? [example]) addRow(row);
findLive().catch(() => {});
