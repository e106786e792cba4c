// Breaks each check in the contracts, one at a time, and expects a test to fail.
// Arguments choose the mutants whose names contain them: `npm run mutate -- Offers. Funds.`
const { spawnSync } = require("node:child_process");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const { artifactsOf, fail, root } = require("./compile.cjs");
const equivalent = require("./equivalent-mutants.json");
const { binary } = require("./forge.cjs");
const { build } = require("./mutants.cjs");

// The switches cost gas, so the gas tests would fail on every mutant. The invariants are slow.
const LEFT_OUT = ["Gas.t.sol", "Invariants.t.sol", "Handler.sol"];
const SLOW = "^test(Fuzz|Slow)_";

/** A copy of the project whose artifacts hold the switches. Returns its contracts folder. */
function scratchCopy(output) {
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "peerwatt-mutants-"));
  process.on("exit", () => fs.rmSync(scratch, { recursive: true }));
  const filter = (file) => !LEFT_OUT.includes(path.basename(file));
  for (const part of ["foundry.toml", "src", "test", "node_modules/@openzeppelin"]) {
    const copy = path.join(scratch, "contracts", part);
    fs.cpSync(path.join(root, part), copy, { recursive: true, filter });
  }
  const artifacts = path.join(scratch, "ledger", "artifacts", "v1");
  fs.mkdirSync(artifacts, { recursive: true });
  for (const [name, { bytecode }] of artifactsOf("v1", output)) {
    fs.writeFileSync(path.join(artifacts, `${name}.json`), JSON.stringify({ bytecode }));
  }
  return path.join(scratch, "contracts");
}

/** The name of a test contract that fails with this mutant switched on, if any does. */
function failingContract(cwd, id, selection) {
  const env = {
    ...process.env,
    FOUNDRY_BLOCK_COINBASE: `0x${id.toString(16).padStart(40, "0")}`,
    FOUNDRY_GAS_LIMIT: "2000000000", // some mutants loop for ever
    FOUNDRY_SOLC: path.join(root, "tools", "solc.cjs"),
    NO_COLOR: "1",
  };
  const forge = spawnSync(binary, ["test", "--fail-fast", ...selection], { cwd, env });
  if (forge.status === 0) return undefined;
  const found = /Encountered \d+ failing tests? in \S+:(\w+)/.exec(forge.stdout);
  return found ? found[1] : fail(`forge did not run the tests:\n${forge.stdout}${forge.stderr}`);
}

console.log("Compiling every mutant into one build");
const { mutants, output } = build("v1");
const stale = Object.keys(equivalent).filter((name) => !mutants.includes(name));
if (stale.length) fail(`equivalent-mutants.json names no mutant with:\n${stale.join("\n")}`);
const folder = scratchCopy(output);
if (failingContract(folder, 0, [])) fail("the tests fail with no mutant switched on");

const wanted = process.argv.slice(2);
const counts = { caught: 0, equivalent: 0, SURVIVED: 0, "NOT EQUIVALENT": 0 };
let lastCatcher = "AccountsTest";
for (const [index, name] of mutants.entries()) {
  if (wanted.length && !wanted.some((part) => name.includes(part))) continue;
  // Neighbouring checks are mostly caught by the same tests, so those go first.
  const catcher =
    failingContract(folder, index + 1, ["--nmt", SLOW, "--mc", `^${lastCatcher}$`]) ??
    failingContract(folder, index + 1, ["--nmt", SLOW]) ??
    failingContract(folder, index + 1, ["--mt", SLOW]);
  lastCatcher = catcher ?? lastCatcher;
  let verdict = catcher ? "caught" : "SURVIVED";
  if (equivalent[name]) verdict = catcher ? "NOT EQUIVALENT" : "equivalent";
  counts[verdict] += 1;
  console.log(`${index + 1}/${mutants.length} ${verdict}: ${name}`);
}
console.log(counts);
if (counts.SURVIVED || counts["NOT EQUIVALENT"]) process.exitCode = 1;
