// Compiles the contracts into the Python package. With --check, fails where they differ instead.
// Other arguments choose the versions, and contracts of them: `npm run artifacts -- v3 Metering`
// released.sha256 pins the artifacts that have been released, which are never written again.
const { createHash } = require("node:crypto");
const fs = require("node:fs");
const path = require("node:path");
const { artifactsOf, chosenVersions, compile, fail, failOn, root } = require("./compile.cjs");

const MAX_CODE_BYTES = 24576; // EIP-170
const folder = path.join(root, "..", "ledger", "artifacts");
const pins = fs.readFileSync(path.join(root, "released.sha256"), "utf8").trim().split("\n");
const released = new Map(pins.map((line) => line.split("  ").reverse()));

function checkReleased() {
  for (const [name, digest] of released) {
    const file = path.join(folder, name);
    const found = fs.existsSync(file) && createHash("sha256").update(fs.readFileSync(file));
    if (!found || found.digest("hex") !== digest) fail(`${name} is not as it was released`);
  }
}

function build(version) {
  const destination = path.join(folder, version);
  const only = process.argv.slice(2).filter((word) => /^[A-Z]/.test(word));
  const output = compile(version, undefined, {}, only);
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
    if (released.has(`${version}/Market.json`)) {
      if (!fs.existsSync(file) || fs.readFileSync(file, "utf8") !== text) {
        fail(`${version} is released, and its source no longer gives ${name}.json`);
      }
    } else if (!process.argv.includes("--check")) {
      fs.mkdirSync(destination, { recursive: true });
      fs.writeFileSync(file, text);
    } else if (fs.readFileSync(file, "utf8") !== text) {
      fail(`${version}/${name}.json does not match its sources; run "make artifacts"`);
    }
    console.log(`${version}/${name}: ${size} bytes`);
  }
}

checkReleased();
chosenVersions(process.argv.slice(2)).forEach(build);
