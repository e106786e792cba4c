#!/usr/bin/env node
// Stands in for the solc binary, which forge would download, with the npm package's compiler.
const fs = require("node:fs");

if (process.argv.includes("--version")) {
  const { version } = require("solc/package.json");
  console.log(`solc, the solidity compiler commandline interface\nVersion: ${version}+commit.0`);
} else {
  const input = JSON.parse(fs.readFileSync(0, "utf8"));
  // The tests deploy the shipped bytecode, so from src/ they need only types. Generating its code
  // as well is slow, and works only through the IR.
  if (!input.settings.viaIR) {
    const { outputSelection } = input.settings;
    for (const file of Object.keys(outputSelection)) {
      if (file.startsWith("src/")) delete outputSelection[file];
    }
  }
  process.stdout.write(require("solc").compile(JSON.stringify(input)));
}
