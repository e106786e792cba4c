// The one place that says how the shipped bytecode is compiled.
const fs = require("node:fs");
const path = require("node:path");
const solc = require("solc");

const root = path.join(__dirname, "..");
const PARTS = "Membership Keys Funds Opening Offers Settlement Metering Closing Corrections";
const VERIFIER = "ERC7913WebAuthnVerifier";

/** The source of each deployed contract, by version and name. v2 lives on as its artifacts. */
const versions = {
  v1: { Market: "src/v1/Market.sol", TestToken: "src/shared/TestToken.sol" },
  v3: {
    Market: "src/v3/Market.sol",
    ...Object.fromEntries(PARTS.split(" ").map((name) => [name, `src/v3/parts/${name}.sol`])),
    [VERIFIER]: `@openzeppelin/contracts/utils/cryptography/verifiers/${VERIFIER}.sol`,
  },
};

// v1 barely fits the size limit, and the parts of v3 have room to spend on gas.
const OPTIMIZER_RUNS = { v1: 200, v3: 1_000_000 };

const settings = {
  evmVersion: "prague", // the newest fork that py-evm runs
  viaIR: true,
  // Without a metadata hash, a change to a comment leaves the released bytecode as it is.
  metadata: { appendCBOR: false, bytecodeHash: "none" },
};

function source(file) {
  const folder = file.startsWith("@") ? path.join(root, "node_modules") : root;
  return fs.readFileSync(path.join(folder, file), "utf8");
}

/**
 * solc's standard JSON output for one version. `read` gives the text of a file. Code is slow to
 * generate, so `only` can name the contracts that get any.
 */
function compile(version, read = source, changedSettings = {}, only = []) {
  const files = Object.entries(versions[version]);
  const code = ["evm.bytecode.object", "evm.deployedBytecode"];
  const wanted = (name) => (!only.length || only.includes(name) ? ["abi", ...code] : ["abi"]);
  const outputSelection = Object.fromEntries(
    files.map(([name, file]) => [file, { [name]: wanted(name) }]),
  );
  const optimizer = { enabled: true, runs: OPTIMIZER_RUNS[version] };
  const input = JSON.stringify({
    language: "Solidity",
    sources: Object.fromEntries(files.map(([, file]) => [file, { content: read(file) }])),
    settings: { ...settings, optimizer, outputSelection, ...changedSettings },
  });
  return JSON.parse(solc.compile(input, { import: (file) => ({ contents: read(file) }) }));
}

/** Each contract's artifact, by name. A market answers for its parts, so it has their ABI. */
function artifactsOf(version, output) {
  const files = versions[version];
  const compiled = (name) => output.contracts[files[name]][name];
  const parts = Object.keys(files).filter((name) => files[name].includes("/parts/"));
  const entries = ["Market", ...parts].flatMap((name) => compiled(name).abi);
  const marketAbi = [...new Map(entries.map((entry) => [JSON.stringify(entry), entry])).values()];
  const built = Object.keys(files).filter((name) => compiled(name).evm);
  return built.map((name) => {
    const { abi, evm } = compiled(name);
    const artifact = {
      compiler: solc.version(),
      abi: name === "Market" ? marketAbi : parts.includes(name) ? [] : abi,
      bytecode: evm.bytecode.object,
      deployedBytecode: evm.deployedBytecode.object,
      immutables: Object.values(evm.deployedBytecode.immutableReferences)
        .flat()
        .map(({ start }) => start)
        .sort((a, b) => a - b),
    };
    return [name, artifact];
  });
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

function failOn(problems) {
  if (problems.length) fail(problems.map((problem) => problem.formattedMessage).join("\n"));
}

/** The versions that a command's arguments name, or else all that have a source. */
function chosenVersions(words) {
  const named = words.filter((word) => /^v\d+$/.test(word));
  const missing = named.find((version) => !(version in versions));
  if (missing) fail(`${missing} has no source in contracts/src`);
  return named.length ? named : Object.keys(versions);
}

module.exports = { artifactsOf, chosenVersions, compile, fail, failOn, root, source };
