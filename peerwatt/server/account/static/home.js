// What each button does. A button names its action in `data-do`, and the server writes all words.

import {
  Trouble, leaveChatApp, makePasskey, signWithPasskey, signWithWallet, walletAddress, whyNoPasskeys,
} from "./keys.js";
import { isLost, untilAnswered } from "./wallet.js";

const trouble = document.querySelector("#trouble");
const token = location.hash.slice(1);

async function send(path, body = {}, method = "POST") {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(path, { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw Object.assign(new Trouble("offline"), { status: 0 });
  });
  if (response.ok) return response;
  const { said, detail = response.status } = await response.json().catch(() => ({}));
  const error = said ? new Trouble(null, said) : new Trouble(isLost(response) ? "offline" : "failed", detail);
  throw Object.assign(error, { status: response.status });
}

const ask = async (...request) => (await send(...request)).json();

function tell(error) {
  const lead = trouble.dataset[error instanceof Trouble ? error.kind : "failed"];
  trouble.textContent = lead ? lead + (error.message && ` (${error.message})`) : error.message;
  trouble.hidden = false;
}

const sent = ({ typed_data: { primaryType, message } }, proof) => ({ primaryType, message, ...proof });

async function signedFile(file) {
  try {
    const { message, signature } = JSON.parse(await file.text());
    return { address: message.participant, signed: { primaryType: "", message, signature } };
  } catch {
    throw new Trouble("badFile");
  }
}

// Kept, so that a second try leaves no second passkey on the phone.
async function passkeyFor({ nickname }) {
  const { market } = document.body.dataset;
  const name = `passkey ${token.slice(0, 4)}`;
  const passkey = JSON.parse(sessionStorage.getItem(name)) ?? (await makePasskey(market, nickname));
  sessionStorage.setItem(name, JSON.stringify(passkey));
  return passkey;
}

async function consent(kind, terms) {
  const passkey = kind === "passkey" && (await passkeyFor(terms));
  const who = passkey ? { public_key: passkey.publicKey } : { address: await walletAddress() };
  const draft = await ask("/join/draft", { token, ...who });
  for (const [field, shown] of Object.entries(JSON.parse(terms.shown))) {
    if (String(draft.typed_data.message[field]) !== String(shown)) throw new Trouble("changed");
  }
  const proof = passkey ? signWithPasskey(draft, passkey.id) : signWithWallet(draft, who.address);
  return { ...who, signed: sent(draft, await proof) };
}

const actions = {
  async join(control) {
    const terms = control.closest("[data-shown]").dataset;
    const given = control.files ? signedFile(control.files[0]) : consent(control.dataset.with, terms);
    const body = { token, ...(await given) };
    await send("/join", body).catch(async (error) => {
      // A link works once, so after a lost answer the page asks whether it has been used.
      const terms = isLost(error) && (await untilAnswered(() => send("/join/terms", { token })));
      if (!terms || !(await terms.text()).includes('id="progress"')) throw error;
    });
    location.replace("/me");
  },

  async signIn(button) {
    const site = location.origin;
    const key = button.dataset.with === "wallet" ? await walletAddress() : undefined;
    const obstacle = !key && whyNoPasskeys();
    if (obstacle) throw obstacle;
    const draft = await ask("/api/v1/sign-in/challenge", { site });
    const proof = await (key ? signWithWallet(draft, key) : signWithPasskey(draft));
    const answer = { site, challenge: draft.challenge, cookie: true, key, ...proof };
    await send("/api/v1/sign-in", answer).catch((error) => {
      throw error.status === 403 ? new Trouble("unknownKey") : error;
    });
    location.replace(button.closest("[data-next]").dataset.next);
  },

  async sign(button) {
    const draft = JSON.parse(button.dataset.draft);
    if (!draft.is_passkey) await walletAddress();
    // After a lost answer the same signature goes again, and is carried out once.
    button.proof ??= await (draft.is_passkey ? signWithPasskey(draft) : signWithWallet(draft, draft.key));
    // So that a reload finds out what became of this message, and does not draft another.
    const here = new URL(location);
    here.searchParams.set("signed", draft.typed_data.message.nonce);
    history.replaceState(null, "", here);
    const response = await untilAnswered(() => send("/me/signed", sent(draft, button.proof))).catch((error) => {
      if (!isLost(error) && error.status < 500) button.proof = null;
      throw error;
    });
    document.querySelector("#receipt").href = URL.createObjectURL(await response.blob());
    document.querySelector("#review").hidden = true;
    document.querySelector("#done").hidden = false;
    document.querySelector("#done").focus();
  },

  async finishRecovery(button) {
    await send(`/api/v1/recoveries/${button.dataset.account}/finish`);
    location.replace("/me");
  },

  async signOut(button) {
    await send("/api/v1/sign-out", { everywhere: "everywhere" in button.dataset });
    location.replace("/sign-in");
  },

  async makeToken() {
    const made = await ask("/api/v1/device-token");
    const text = document.querySelector("#token pre");
    text.textContent = `${location.origin}${text.dataset.path}\n\nAuthorization: Bearer ${made.token}`;
    text.parentElement.hidden = false;
  },

  async revokeToken() {
    await send("/api/v1/device-token", {}, "DELETE");
    location.reload();
  },

  print: () => window.print(),

  async copy(button) {
    await navigator.clipboard.writeText(button.dataset.text);
    button.textContent = button.dataset.done;
  },

  async invite(button) {
    location.assign((await ask("/demo/invitation", { sells: button.dataset.sells === "true" })).page);
  },

  async skip({ dataset: { day } }) {
    await send("/demo/readings", { date: day });
    location.assign(`/me?month=${day.slice(0, 7)}`);
  },

  async payIn() {
    await send("/demo/payment");
    location.reload();
  },
};

async function act({ type, target }) {
  const control = target.closest("[data-do]");
  if (!control || type !== (control.files ? "change" : "click")) return;
  trouble.hidden = true;
  control.disabled = true;
  try {
    await actions[control.dataset.do](control);
  } catch (error) {
    tell(error);
  }
  control.disabled = false;
}

// The link's secret follows the #, so only this script sees it, and it goes in a request's body.
async function openInvitation(place) {
  addEventListener("hashchange", () => location.reload());
  for (const link of document.querySelectorAll(".switch")) link.hash = token;
  const obstacle = whyNoPasskeys();
  if (!token) {
    document.querySelector("#no-link").hidden = false;
    return;
  }
  try {
    place.innerHTML = await (await send(`/join/terms${location.search}`, { token })).text();
    if (obstacle && place.querySelector("[data-with=passkey]")) tell(obstacle);
  } catch (error) {
    tell(obstacle?.kind === "insecure" && error.status === 403 ? obstacle : error);
    place.append(trouble);
  }
}

leaveChatApp();
addEventListener("click", act);
addEventListener("change", act);
trouble.addEventListener("click", () => (trouble.hidden = trouble.parentElement === document.body));
const invitation = document.querySelector("#invitation");
if (invitation) openInvitation(invitation);
