import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rename, rm, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { CommandFailure } from "../failure.ts";
import { manifest, packagePath } from "../package.ts";

const OLDEST_NODE = { major: 22, minor: 19 };
const PINNED_BINARY = join("node_modules/node/bin", process.platform === "win32" ? "node.exe" : "node");

export function canRunMiniflare(nodeVersion: string): boolean {
  const [major = 0, minor = 0] = nodeVersion.split(".").map(Number);
  return major > OLDEST_NODE.major || (major === OLDEST_NODE.major && minor >= OLDEST_NODE.minor);
}

/**
 * A Node that can run Miniflare. The pinned `node` package is not a dependency, because npm would
 * link it into the user's node_modules/.bin, and their own scripts would then run under it.
 */
export async function findRuntimeNode(announce: (line: string) => void): Promise<string> {
  if (canRunMiniflare(process.versions.node)) return process.execPath;
  const version = manifest.devDependencies.node;
  announce(
    `Node ${process.versions.node} is too old for Miniflare, so the server runs under the pinned Node ${version}.`,
  );
  if (existsSync(packagePath(PINNED_BINARY))) return packagePath(PINNED_BINARY);

  const cacheDir = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "tideway");
  const installDir = join(cacheDir, `node-${version}`);
  if (!existsSync(join(installDir, PINNED_BINARY))) {
    await mkdir(cacheDir, { recursive: true });
    await installNode(version, installDir);
  }
  return join(installDir, PINNED_BINARY);
}

async function installNode(version: string, installDir: string): Promise<void> {
  const draft = await mkdtemp(`${installDir}-`);
  try {
    const project = { dependencies: { node: version }, allowScripts: { node: true } };
    await writeFile(join(draft, "package.json"), JSON.stringify(project));
    const { stderr } = spawnSync("npm install --prefix . --no-audit --no-fund", {
      cwd: draft,
      shell: true,
      timeout: 600_000,
    });
    if (!existsSync(join(draft, PINNED_BINARY))) {
      throw new CommandFailure(
        `Could not install Node ${version}. Run Tideway under Node ${OLDEST_NODE.major}.${OLDEST_NODE.minor} or later.\n${String(stderr).trim()}`,
      );
    }
    await rename(draft, installDir).catch((error: unknown) => {
      // Another start may have installed it first.
      if (!existsSync(join(installDir, PINNED_BINARY))) throw error;
    });
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}
