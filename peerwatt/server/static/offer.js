// The Offer page. The server reads and prices the orders; this only carries them about.
import { api, browserWallet, demoWallet, explain } from "./wallet.js";

const $ = (id) => document.getElementById(id);
const form = $("offer");
const market = form.dataset;
const field = (row, name) => row.querySelector(`[name=${name}]`);
let reviewed = null;
let working = false;

function addRow(values = {}) {
  const row = $("order").content.firstElementChild.cloneNode(true);
  for (const [name, value] of Object.entries(values)) field(row, name).value = value;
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
    const [side, kwh, price] = ["side", "kwh", "price"].map((it) => field(row, it).value.trim());
    for (const { value } of [...first.options].slice(first.selectedIndex, last.selectedIndex + 1)) {
      if (bySlot.has(value)) throw new Error(`two orders cover ${value}; a slot takes one`);
      bySlot.set(value, { slot: value, side, kwh, price: price || "ATO" });
    }
  }
  return [...bySlot.values()];
}

function forgetReview() {
  reviewed = null;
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

function showReview(draft) {
  reviewed = { date: market.date, orders: draft.orders };
  const figures = { cost: draft.most_cost, "to-buy": draft.to_buy_kwh, "to-sell": draft.to_sell_kwh };
  for (const [id, exact] of Object.entries(figures)) $(id).value = $(id).textContent = exact;
  $("cost").textContent = roundedUp(draft.most_cost);
  $("cost").title = `Exactly ${draft.most_cost}`;
  $("advice").replaceChildren(
    ...draft.warnings.map((text) =>
      Object.assign(document.createElement("p"), { className: "notice", textContent: text }),
    ),
  );
  $("sign-fault").hidden = $("receipt").hidden = true;
}

function showReceipt(receipt) {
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
    $(fault).textContent = explain(error);
    $(fault).hidden = false;
  } finally {
    working = false;
    document.body.classList.remove("working");
    for (const status of document.querySelectorAll("[role=status]")) status.textContent = "";
  }
};

async function review(source) {
  forgetReview();
  const draft = await api("/api/v1/drafts", { date: market.date, ...source });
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
  $("orders").replaceChildren();
  for (const { slot, price, ...rest } of orders) {
    addRow({ ...rest, first: slot, last: slot, price: price === "ATO" && !("asksLimit" in market) ? "" : price });
  }
  $("review").scrollIntoView();
}

async function signAndSend(wallet) {
  const orders = reviewed;
  $("progress").textContent = "Waiting for the wallet…";
  const request = { ...orders, address: await wallet.connect() };
  const draft = await api("/api/v1/drafts", request);
  if (draft.obstacles.length) throw new Error(draft.obstacles.join(" "));
  const { domain, message, signature } = await wallet.sign(draft, request);
  const offer = { format: 1, domain, message, signature };
  $("progress").textContent = "Sending the offer…";
  const sent = draft.transaction ? wallet.send(draft.transaction, offer) : api("/api/v1/offers", offer);
  showReceipt(await sent);
}

async function settle() {
  $("settling").textContent = "Checking the grid and settling…";
  location.assign((await api("/demo/settlement", { date: market.date })).page);
}

async function readMeters() {
  $("settling").textContent = "Reading the meters and sharing…";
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
addRow("demo" in market ? { kwh: "0.5", last: "12:45", price: "5.00" } : {});
