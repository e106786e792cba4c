// Compiles the contracts into the Python package. With --check, fails where they differ instead.
// Other arguments choose the versions: `npm run artifacts -- v2`
const fs = require("node:fs");
const path = require("node:path");
const { artifactsOf, compile, fail, failOn, root, versions } = require("./compile.cjs");

const MAX_CODE_BYTES = 24576; // EIP-170

function build(version) {
  const destination = path.join(root, "..", "ledger", "artifacts", version);
  const output = compile(version);
  failOn(
    (output.errors ?? []).filter(
      (problem) => problem.severity === "error" || !problem.sourceLocation?.file.startsWith("@"),
    ),
  );
  for (const [name, artifact] of artifactsOf(version, output)) {
    const size = artifact.deployedBytecode.length / 2;
    if (size > MAX_CODE_BYTES) fail(`${name} is ${size} bytes, over the limit, ${MAX_CODE_BYTES}`);
    const text = JSON.stringify(artifact, null, 1) + "\n";
    const file = path.join(destination, `${name}.json`);
    if (!process.argv.includes("--check")) {
      fs.mkdirSync(destination, { recursive: true });
      fs.writeFileSync(file, text);
    } else if (fs.readFileSync(file, "utf8") !== text) {
      fail(`${version}/${name}.json does not match its sources; run "make artifacts"`);
    }
    console.log(`${version}/${name}: ${size} bytes`);
  }
}

const chosen = process.argv.filter((word) => word in versions);
(chosen.length ? chosen : Object.keys(versions)).forEach(build);
