// Runs forge. The npm package's own launcher exits with status 0 even when forge fails.
const { spawnSync } = require("node:child_process");
const path = require("node:path");

const architecture = process.arch === "x64" ? "amd64" : process.arch;
const binary = require.resolve(`@foundry-rs/forge-${process.platform}-${architecture}/bin/forge`);
const root = path.join(__dirname, "..");

module.exports = { binary, root };

if (require.main === module) {
  const forge = spawnSync(binary, process.argv.slice(2), { cwd: root, stdio: "inherit" });
  process.exit(forge.status ?? 1);
}
