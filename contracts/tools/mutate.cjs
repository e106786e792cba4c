// Breaks each check in the contracts, one at a time, and expects a test to fail. Arguments choose
// the versions, and the mutants whose names contain them: `npm run mutate -- v3 Offers. Funds.`
const { spawnSync } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");
const { artifactsOf, chosenVersions, fail, root } = require("./compile.cjs");
const { binary } = require("./forge.cjs");
const { build, rewrite } = require("./mutants.cjs");

// The switches cost gas, so the gas tests would fail on every mutant. The invariants are slow.
const LEFT_OUT = ["Gas.t.sol", "Invariants.t.sol", "Handler.sol", "Facts.sol"];

/** A copy of the project whose artifacts hold the switches. Returns its contracts folder. */
function scratchCopy(version, output) {
  // It stays in one place, so that forge compiles only the tests that have changed.
  const scratch = path.join(root, "cache", `mutants-${version}`);
  const folder = path.join(scratch, "contracts");
  const filter = (file) => !LEFT_OUT.includes(path.basename(file));
  const tests = ["test/shared", "test/v1/support", `test/${version}`];
  fs.rmSync(path.join(folder, "test"), { recursive: true, force: true });
  for (const part of ["foundry.toml", "src", ...tests, "node_modules/@openzeppelin"]) {
    fs.cpSync(path.join(root, part), path.join(folder, part), { recursive: true, filter });
  }
  const permitted = 'fs_permissions = [{ access = "read-write", path = "hunt" }, ';
  const settings = path.join(folder, "foundry.toml");
  fs.writeFileSync(settings, fs.readFileSync(settings, "utf8").replace("fs_permissions = [", permitted));

  const artifacts = path.join(scratch, "ledger", "artifacts");
  fs.cpSync(path.join(root, "..", "ledger", "artifacts"), artifacts, { recursive: true });
  for (const [name, { bytecode }] of artifactsOf(version, output)) {
    fs.writeFileSync(path.join(artifacts, version, `${name}.json`), JSON.stringify({ bytecode }));
  }
  return folder;
}

function forge(cwd, words, settings) {
  const solc = path.join(root, "tools", "solc.cjs");
  const env = { ...process.env, FOUNDRY_SOLC: solc, NO_COLOR: "1", ...settings };
  const run = spawnSync(binary, ["test", ...words], { cwd, env, encoding: "utf8" });
  if (run.status !== 0 && !/Encountered \d+ failing test/.test(run.stdout)) {
    fail(`forge did not run the tests:\n${run.stdout}${run.stderr}`);
  }
  return run;
}

/** Those of the mutants that a plain test catches, when it is set up with none switched on. */
function hunt(folder, ids) {
  const listed = JSON.parse(forge(folder, ["--list", "--json", "--mt", "^test_"]).stdout);
  const plan = { suites: [], tests: [], mutants: ids };
  for (const [file, suites] of Object.entries(listed)) {
    for (const [suite, tests] of Object.entries(suites)) {
      plan.suites.push(...tests.map(() => `${file}:${suite}`));
      plan.tests.push(...tests);
    }
  }
  const [hunter, caught] = ["test/Hunt.t.sol", "hunt/caught"].map((file) => path.join(folder, file));
  fs.mkdirSync(path.dirname(caught), { recursive: true });
  fs.writeFileSync(caught, "");
  fs.writeFileSync(path.join(folder, "hunt", "plan.json"), JSON.stringify(plan));
  // forge knows only the contracts that the chosen test imports.
  const imports = Object.keys(listed).map((file, index) => `import "${file}" as Suite${index};\n`);
  fs.writeFileSync(hunter, fs.readFileSync(path.join(__dirname, "Hunt.sol")) + imports.join(""));
  const run = forge(folder, ["--mc", "^Hunt$"], { FOUNDRY_GAS_LIMIT: "max" });
  if (run.status !== 0) fail(run.stdout);
  fs.rmSync(hunter);
  return new Set(fs.readFileSync(caught, "utf8").split("\n").map(Number));
}

/** Whether any test fails, the slow ones too, with the mutant switched on from the start. */
function failsInFull(folder, id) {
  const settings = {
    FOUNDRY_BLOCK_COINBASE: `0x${id.toString(16).padStart(40, "0")}`,
    FOUNDRY_GAS_LIMIT: "2000000000", // some mutants loop for ever
  };
  return forge(folder, ["--fail-fast"], settings).status !== 0;
}

function mutate(version, wanted) {
  const { mutants, texts } = rewrite(version);
  const equivalent = require(`./equivalent-mutants/${version}.json`);
  const stale = Object.keys(equivalent).filter((name) => !mutants.includes(name));
  if (stale.length) fail(`equivalent-mutants/${version}.json names no mutant with:\n${stale.join("\n")}`);
  console.log(`Compiling every mutant of ${version} into one build`);
  const folder = scratchCopy(version, build(version, texts));
  if (failsInFull(folder, 0)) fail("the tests fail with no mutant switched on");

  const chosen = mutants
    .map((name, index) => ({ name, id: index + 1 }))
    .filter(({ name }) => !wanted.length || wanted.some((part) => name.includes(part)));
  if (!chosen.length) fail(`no mutant of ${version} has such a name`);
  console.log(`Trying ${chosen.length} mutants`);
  const caught = hunt(folder, chosen.map(({ id }) => id));
  const counts = { caught: 0, equivalent: 0, SURVIVED: 0, "NOT EQUIVALENT": 0 };
  for (const { name, id } of chosen) {
    let verdict;
    if (equivalent[name]) verdict = caught.has(id) ? "NOT EQUIVALENT" : "equivalent";
    else verdict = caught.has(id) || failsInFull(folder, id) ? "caught" : "SURVIVED";
    counts[verdict] += 1;
    console.log(`${id}/${mutants.length} ${verdict}: ${name}`);
  }
  console.log(counts);
  if (counts.SURVIVED || counts["NOT EQUIVALENT"]) process.exitCode = 1;
}

const words = process.argv.slice(2);
const versions = chosenVersions(words);
const wanted = words.filter((word) => !versions.includes(word));
for (const version of versions) mutate(version, wanted);
