// The one place that says how the shipped bytecode is compiled.
const fs = require("node:fs");
const path = require("node:path");
const solc = require("solc");

const root = path.join(__dirname, "..");
const files = { Market: "src/v1/Market.sol", TestToken: "src/shared/TestToken.sol" };
const names = Object.keys(files);

const settings = {
  evmVersion: "prague", // the newest fork that py-evm runs
  viaIR: true,
  optimizer: { enabled: true, runs: 200 },
  // Without a metadata hash, a change to a comment leaves the released bytecode as it is.
  metadata: { appendCBOR: false, bytecodeHash: "none" },
  outputSelection: Object.fromEntries(
    names.map((name) => [
      files[name],
      { [name]: ["abi", "evm.bytecode.object", "evm.deployedBytecode"] },
    ]),
  ),
};

function source(file) {
  const folder = file.startsWith("@") ? path.join(root, "node_modules") : root;
  return fs.readFileSync(path.join(folder, file), "utf8");
}

/** solc's standard JSON output. `read` gives the text of a file. */
function compile(read = source, changedSettings = {}) {
  const input = JSON.stringify({
    language: "Solidity",
    sources: Object.fromEntries(names.map((name) => [files[name], { content: read(files[name]) }])),
    settings: { ...settings, ...changedSettings },
  });
  return JSON.parse(solc.compile(input, { import: (file) => ({ contents: read(file) }) }));
}

/** Each contract's artifact, by name. */
function artifactsOf(output) {
  return names.map((name) => {
    const { abi, evm } = output.contracts[files[name]][name];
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

module.exports = { artifactsOf, compile, fail, failOn, root, source };
