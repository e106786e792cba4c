// Compiles the contracts into the Python package. With --check, fails where they differ instead.
const fs = require("node:fs");
const path = require("node:path");
const { artifactsOf, compile, fail, failOn, root } = require("./compile.cjs");

const destination = path.join(root, "..", "ledger", "artifacts", "v1");
const MAX_CODE_BYTES = 24576; // EIP-170

const output = compile();
failOn(
  (output.errors ?? []).filter(
    (problem) => problem.severity === "error" || !problem.sourceLocation?.file.startsWith("@"),
  ),
);

for (const [name, artifact] of artifactsOf(output)) {
  const size = artifact.deployedBytecode.length / 2;
  if (size > MAX_CODE_BYTES) fail(`${name} is ${size} bytes, over the limit of ${MAX_CODE_BYTES}`);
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
