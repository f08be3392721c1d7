// Lets `npm start` and `npm test` work on a fresh clone. This is plain JavaScript because it runs
// under the machine's own Node, before the pinned one is installed.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

// npm writes its record of node_modules last, so an interrupted install is repeated.
if (!existsSync("node_modules/.package-lock.json") || !existsSync("node_modules/vitest")) {
  console.log("Installing dependencies with npm ci");
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund", {
    shell: true,
    stdio: "inherit",
  });
  process.exit(status ?? 1);
}
