// Signs an offer with ethers 6 and submits it. Set LEDGER_URL, PRIVATE_KEY and DAY (2027-03-02).
import { Wallet } from "ethers";

const api = `${process.env.LEDGER_URL}/api/v1`;
const wallet = new Wallet(process.env.PRIVATE_KEY);
const { domain, terms, terms_hash, times } = await (
  await fetch(`${api}/terms/${process.env.DAY}`)
).json();

const types = {
  Offer: [
    { name: "participant", type: "address" },
    { name: "day", type: "uint32" },
    { name: "terms", type: "bytes32" },
    { name: "nonce", type: "uint64" },
    { name: "orders", type: "Order[]" },
  ],
  Order: [
    { name: "slot", type: "uint8" },
    { name: "time", type: "string" },
    { name: "side", type: "string" },
    { name: "wattHours", type: "uint32" },
    { name: "atTheOpen", type: "bool" },
    { name: "limitMicroPerKwh", type: "uint32" },
  ],
};
const order = (time, side, wattHours, limitMicroPerKwh) => ({
  slot: times.indexOf(time), time, side, wattHours, atTheOpen: !limitMicroPerKwh, limitMicroPerKwh,
});
const message = {
  participant: wallet.address,
  day: terms.day,
  terms: terms_hash,
  nonce: Date.now(),
  orders: [order("12:45", "buy", 2000, 3950000), order("18:00", "buy", 500, 0)],
};
const signature = await wallet.signTypedData(domain, types, message);

const answer = await fetch(`${api}/offers`, {
  method: "POST",
  headers: { "Content-Type": "application/json" },
  body: JSON.stringify({ format: 1, domain, message, signature }),
});
console.log(await answer.text());
