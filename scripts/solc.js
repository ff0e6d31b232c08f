#!/usr/bin/env node
// Lets py-solc-x, Brownie and Slither use the npm build of solc as if it were a native one.
const fs = require("fs");
const path = require("path");

const root = path.dirname(path.dirname(fs.realpathSync(__filename)));
const solc = require(path.join(root, "node_modules", "solc"));

function findImport(name) {
  const found = [name, path.join(root, name), path.join(root, "node_modules", name)].find(fs.existsSync);
  return found ? { contents: fs.readFileSync(found, "utf8") } : { error: `${name} was not found` };
}

if (process.argv.includes("--version")) {
  console.log(`solc, the solidity compiler commandline interface\nVersion: ${solc.version()}`);
} else if (process.argv.includes("--standard-json")) {
  const input = JSON.parse(fs.readFileSync(0, "utf8"));
  for (const source of Object.values(input.sources)) {
    if (source.urls) source.content = findImport(source.urls[0]).contents;
    delete source.urls;
  }
  process.stdout.write(solc.compile(JSON.stringify(input), { import: findImport }));
} else {
  console.log("Usage: solc --version | --standard-json [--allow-paths PATHS] [--base-path PATH]");
}
