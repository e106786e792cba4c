// A passkey or a browser wallet, behind one interface. Neither's secret ever reaches this page.

import { browserWallet } from "./wallet.js";

const ES256 = -7;
const POINT_BYTES = 64;
const USER_REFUSED = 4001;
// The x and y of a COSE key, each with its label and length.
const COSE_POINT = /^0x(?:..)*215820(.{64})225820(.{64})/;
// On an iPhone such a browser has the interface, and refuses as if the person had declined.
const IN_AN_APP = /\bLine\/|FBAN|FBAV|Instagram|MicroMessenger|; wv\)|^(?!.*Safari\/).*iPhone/;

// Names one of the sentences that the page carries in the reader's language.
export class Trouble extends Error {
  constructor(kind, detail = "") {
    super(detail);
    this.kind = kind;
  }
}

const hex = (buffer) =>
  `0x${Array.from(new Uint8Array(buffer), (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
const bytes = (text) => Uint8Array.from(text.slice(2).match(/../g), (pair) => parseInt(pair, 16));
const random = (count) => crypto.getRandomValues(new Uint8Array(count));

export function whyNoPasskeys() {
  if (!isSecureContext || /^[\d.]+$|:/.test(location.hostname)) return new Trouble("insecure");
  return window.PublicKeyCredential ? null : new Trouble("unsupported");
}

// LINE hands an address with this parameter to the phone's own browser.
export function leaveChatApp() {
  const url = new URL(location);
  if (!/\bLine\//.test(navigator.userAgent) || url.searchParams.has("openExternalBrowser")) return;
  url.searchParams.set("openExternalBrowser", "1");
  location.replace(url);
}

function whyRefused(method, { name }) {
  if (name === "SecurityError") return "insecure";
  if (IN_AN_APP.test(navigator.userAgent)) return "unsupported";
  if (name === "NotSupportedError" && method === "create") return "noAlgorithm";
  if (name !== "NotAllowedError" && name !== "AbortError") return "unsupported";
  // Windows Hello without ES256 asks for a security key instead, which she can only cancel.
  return method === "create" && /Windows/.test(navigator.userAgent) ? "declinedOnWindows" : "declined";
}

// Some password managers give no public key, or one that the page may not read.
function pointOf(response) {
  try {
    const point = hex(response.getPublicKey().slice(-POINT_BYTES));
    if (bytes(point).length === POINT_BYTES) return point;
  } catch {}
  const found = COSE_POINT.exec(hex(response.attestationObject));
  if (!found) throw new Trouble("noAlgorithm");
  return `0x${found[1]}${found[2]}`;
}

async function ask(method, publicKey) {
  const obstacle = whyNoPasskeys();
  if (obstacle) throw obstacle;
  return navigator.credentials[method]({ publicKey }).catch((error) => {
    throw new Trouble(whyRefused(method, error));
  });
}

export async function makePasskey(market, nickname) {
  const { rawId, response } = await ask("create", {
    rp: { name: market },
    user: { id: random(16), name: nickname, displayName: nickname },
    challenge: random(32),
    pubKeyCredParams: [{ type: "public-key", alg: ES256 }],
    authenticatorSelection: { residentKey: "required", userVerification: "required" },
  });
  return { id: hex(rawId), publicKey: pointOf(response) };
}

// With no `id`, the phone offers whichever passkeys it has for this site.
export async function signWithPasskey({ digest }, id) {
  const { response } = await ask("get", {
    challenge: bytes(digest),
    userVerification: "required",
    allowCredentials: id ? [{ type: "public-key", id: bytes(id) }] : [],
  });
  return {
    passkey: {
      authenticator_data: hex(response.authenticatorData),
      client_data: hex(response.clientDataJSON),
      signature: hex(response.signature),
    },
  };
}

async function askWallet(question) {
  if (!window.ethereum) throw new Trouble("noWallet");
  return question().catch((error) => {
    throw new Trouble("wallet", error.code === USER_REFUSED ? "" : error.message);
  });
}

export const walletAddress = () => askWallet(() => browserWallet({ chain: 0 }).connect());

export async function signWithWallet(draft, address) {
  const market = { ...document.body.dataset, chain: draft.typed_data.domain.chainId };
  const { signature } = await askWallet(() => browserWallet(market).sign(draft, address));
  return { signature };
}
