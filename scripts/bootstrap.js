// Installs the dependencies if they are missing, and builds unless given --no-build. This is plain
// JavaScript because on a fresh clone it runs under the machine's own Node, before the pinned one exists.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

function run(command) {
  process.exitCode = spawnSync(command, { shell: true, stdio: "inherit" }).status ?? 1;
}

// npm writes its record of node_modules last, so an interrupted install is repeated.
if (!existsSync("node_modules/.package-lock.json") || !existsSync("node_modules/vitest")) {
  console.log("Installing dependencies with npm ci");
  // Under Node 20, npm would warn of each tool that needs Node 22, though those run under the pinned one.
  run("npm ci --include=dev --no-audit --no-fund --loglevel=error");
} else if (!process.argv.includes("--no-build")) {
  run("node scripts/build.ts --no-types");
}
