#!/usr/bin/env node
// Stands in for the solc binary, which forge would download, with the npm package's compiler.
const fs = require("node:fs");

if (process.argv.includes("--version")) {
  const { version } = require("solc/package.json");
  console.log(`solc, the solidity compiler commandline interface\nVersion: ${version}+commit.0`);
} else {
  const input = JSON.parse(fs.readFileSync(0, "utf8"));
  // The tests deploy the shipped bytecode, the proofs inherit what they need, and slither reads
  // only the syntax tree. So no code is generated for the rest, which would take minutes.
  const asked = input.settings.outputSelection;
  const selection = Object.keys(input.sources).map((file) => {
    const { "": tree = [], ...code } = asked[file] ?? asked["*"] ?? {};
    return [file, { "": tree, ...(/^(src|node_modules)\//.test(file) ? {} : code) }];
  });
  input.settings.outputSelection = Object.fromEntries(selection);
  process.stdout.write(require("solc").compile(JSON.stringify(input)));
}
