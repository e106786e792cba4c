// Talking to the server and to an EIP-1193 wallet.

const USER_REFUSED = 4001;
const PATIENCE_SECONDS = 300;
const TRIES = 6;
const pause = () => new Promise((resolve) => setTimeout(resolve, 1000));

// No answer, or a proxy's in its place: the request may have been carried out.
export const isLost = ({ status }) => [0, 502, 504].includes(status);

// For a signed message, which the server carries out once however often it comes.
export async function untilAnswered(send) {
  for (let tries = 1; ; tries++) {
    try {
      return await send();
    } catch (error) {
      if (!isLost(error) || tries === TRIES) throw error;
    }
    await pause();
  }
}

export async function api(path, body) {
  const request = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const fail = (text, status) => {
    throw Object.assign(new Error(text), { status });
  };
  const lost = () => fail("the server cannot be reached; nothing you typed is lost, so try again", 0);
  const response = await fetch(path, request).catch(lost);
  if (response.ok) return response.json().catch(lost);
  const { detail } = await response.json().catch(() => ({}));
  fail(detail ?? `the server answered ${response.status}`, response.status);
}

export function explain(error) {
  const text = error.code === USER_REFUSED ? "you declined in the wallet, so nothing was sent"
    : (error.message ?? String(error)).replaceAll("`", "");
  return text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}

export function demoWallet() {
  const address = async () => (await api("/demo/wallet")).address;
  return {
    known: address,
    connect: address,
    sign: (draft, request) => api("/demo/signature", request),
  };
}

export function browserWallet(market) {
  const ask = (method, ...params) => window.ethereum.request({ method, params });
  const chainId = `0x${BigInt(market.chain).toString(16)}`;
  const rpcUrl = `${location.origin}/api/v1/rpc`;
  const onChain = async () => BigInt(await ask("eth_chainId")) === BigInt(chainId);

  async function addChain() {
    await ask("wallet_addEthereumChain", {
      chainId,
      chainName: market.market,
      rpcUrls: [rpcUrl],
      nativeCurrency: { name: "Free gas", symbol: "GAS", decimals: 18 },
    });
  }

  function explainRefusal(error) {
    if (error.code === USER_REFUSED) throw error;
    const reason = (error.message ?? "it gave no reason").replace(/\.$/, "");
    const advice = location.protocol === "http:"
      ? "Many wallets add a chain only over https, and this page came over plain http. Ask the " +
        "operator for an https address, or add the chain by hand"
      : "Add it by hand";
    throw new Error(
      `your wallet would not add this market's chain: ${reason}. ` +
      `${advice}, with chain ID ${market.chain} and RPC URL ${rpcUrl}`,
    );
  }

  // Wallets refuse to sign for a chain other than the one that they are on.
  async function switchChain() {
    if (await onChain()) return;
    try {
      await ask("wallet_switchEthereumChain", { chainId });
    } catch (error) {
      if (error.code === USER_REFUSED) throw error;
      if ("embedded" in market) await addChain().catch(explainRefusal);
    }
    if (await onChain()) return;
    throw new Error(`your wallet is on another chain; switch it to chain ${market.chain}`);
  }

  return {
    // Without a prompt, so only once the wallet has been connected to this site.
    known: async () => (await ask("eth_accounts"))[0],

    async connect() {
      if (!window.ethereum) {
        throw new Error("this browser has no wallet; install one, or use the peerwatt command");
      }
      const [address] = await ask("eth_requestAccounts");
      if (!address) throw new Error("the wallet gave no account; unlock it and try again");
      return address;
    },

    async sign({ typed_data: data }, key) {
      await switchChain();
      const signer = typeof key === "string" ? key : data.message.participant;
      const signature = await ask("eth_signTypedData_v4", signer, JSON.stringify(data));
      // Some hardware wallets end with 0 or 1, where the contract needs 27 or 28.
      return { ...data, signature: signature.replace(/00$/, "1b").replace(/01$/, "1c") };
    },

    // On a node, gas costs money, so the wallet sends the offer itself.
    async send({ to, data }, offer) {
      data = data.slice(0, -192) + offer.signature.slice(2).padEnd(192, "0");
      const hash = await ask("eth_sendTransaction", { from: offer.message.participant, to, data });
      for (let second = 0; second < PATIENCE_SECONDS; second++) {
        const mined = await ask("eth_getTransactionReceipt", hash);
        if (mined && !Number(mined.status)) throw new Error(`the contract refused it in ${hash}`);
        const seen = mined && (await api(`/api/v1/transactions/${hash}`).catch(() => null));
        if (seen) return receiptOf(offer, seen, mined.blockHash);
        await pause();
      }
      throw new Error(`transaction ${hash} is still pending; look for it on the Ledger page`);
    },
  };
}

function receiptOf(offer, transaction, blockHash) {
  const accepted = transaction.events.find((event) => event.kind === "OfferAccepted");
  return {
    format: 1,
    offer,
    block: transaction.block,
    block_hash: blockHash,
    transaction: transaction.hash,
    participant: accepted.participant.id,
    arrival: accepted.fields.arrival,
    locked: accepted.fields.locked,
  };
}
