// Compiles the contracts into the Python package. With --check, fails where they differ instead.
const fs = require("node:fs");
const path = require("node:path");
const solc = require("solc");

const root = path.join(__dirname, "..");
const destination = path.join(root, "..", "ledger", "artifacts", "v1");
const names = ["Market", "TestToken"];
const MAX_CODE_BYTES = 24576; // EIP-170

// foundry.toml repeats these for the tests.
const settings = {
  evmVersion: "prague", // the newest fork that py-evm runs
  viaIR: true,
  optimizer: { enabled: true, runs: 200 },
  // Without a metadata hash, a change to a comment leaves the released bytecode as it is.
  metadata: { appendCBOR: false, bytecodeHash: "none" },
  outputSelection: Object.fromEntries(
    names.map((name) => [
      `src/${name}.sol`,
      { [name]: ["abi", "evm.bytecode.object", "evm.deployedBytecode"] },
    ]),
  ),
};

function source(file) {
  const folder = file.startsWith("@") ? path.join(root, "node_modules") : root;
  return fs.readFileSync(path.join(folder, file), "utf8");
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

const sources = Object.fromEntries(
  names.map((name) => [`src/${name}.sol`, { content: source(`src/${name}.sol`) }]),
);
const input = JSON.stringify({ language: "Solidity", sources, settings });
const output = JSON.parse(solc.compile(input, { import: (file) => ({ contents: source(file) }) }));
const problems = (output.errors ?? []).filter(
  (problem) => problem.severity === "error" || !problem.sourceLocation?.file.startsWith("@"),
);
if (problems.length) fail(problems.map((problem) => problem.formattedMessage).join("\n"));

for (const name of names) {
  const { abi, evm } = output.contracts[`src/${name}.sol`][name];
  const size = evm.deployedBytecode.object.length / 2;
  if (size > MAX_CODE_BYTES) fail(`${name} is ${size} bytes, over the limit of ${MAX_CODE_BYTES}`);
  const artifact = {
    compiler: solc.version(),
    abi,
    bytecode: evm.bytecode.object,
    deployedBytecode: evm.deployedBytecode.object,
    immutables: Object.values(evm.deployedBytecode.immutableReferences)
      .flat()
      .map(({ start }) => start)
      .sort((a, b) => a - b),
  };
  const text = JSON.stringify(artifact, null, 1) + "\n";
  const file = path.join(destination, `${name}.json`);
  if (!process.argv.includes("--check")) {
    fs.mkdirSync(destination, { recursive: true });
    fs.writeFileSync(file, text);
  } else if (fs.readFileSync(file, "utf8") !== text) {
    fail(`${name}.json does not match its sources; run "make artifacts"`);
  }
  console.log(`${name}: ${size} bytes`);
}
