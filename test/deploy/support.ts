import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { packFolder } from "../../runner/node/bundling/archive.ts";
import { clientFor } from "../runner/client.ts";
import { runCli, spawnCli, spawnProgram } from "../support/cli.ts";
import { createEnvironment } from "../support/server.ts";

export type Files = Record<string, string | object>;

export function writeFiles(dir: string, files: Files): string {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), typeof content === "string" ? content : JSON.stringify(content));
  }
  return dir;
}

export function link(target: string, path: string): void {
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(target, path);
}

/** Gives a project the real `@trigger.dev/build`. */
export function addBuildPackage(dir: string): void {
  link(packagePath("node_modules/@trigger.dev/build"), join(dir, "node_modules/@trigger.dev/build"));
}

/** A production environment, an npm registry on loopback, and a folder for projects and caches. */
export async function createRig() {
  const home = mkdtempSync(join(tmpdir(), "tideway-test-"));
  const environment = await createEnvironment({ slug: "prod" });
  const folder = (files: Files = {}) => writeFiles(mkdtempSync(join(home, "folder-")), files);
  const served = new Map<string, any>();
  const registry = createServer((request, response) => {
    const found = served.get(decodeURIComponent(request.url!.slice(1)));
    response.writeHead(found ? 200 : 404, { "cache-control": "no-store" });
    response.end(Buffer.isBuffer(found) ? found : JSON.stringify(found ?? {}));
  });
  await once(registry.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(registry.address() as AddressInfo).port}/`;
  const cacheDir = join(home, "cache");
  const env = {
    TRIGGER_API_URL: environment.apiUrl,
    TRIGGER_SECRET_KEY: environment.secretKey,
    TIDEWAY_CACHE_DIR: cacheDir,
    NODE_ENV: undefined,
    npm_config_registry: url,
    npm_config_cache: join(home, "npm"),
  };
  const runners: ReturnType<typeof spawnCli>[] = [];
  const stopRunners = () => Promise.all(runners.splice(0).map((runner) => runner.signal("SIGTERM")));
  const client = clientFor(environment);
  return {
    environment,
    cacheDir,
    folder,
    stopRunners,
    /** Returns the integrity of the package's archive. */
    async publish(name: string, version: string, files: Files, fields = {}) {
      const manifest = { name, version, ...fields };
      const source = folder();
      writeFiles(join(source, "package"), { ...files, "package.json": manifest });
      const archive = await packFolder(source, { gzip: true });
      const path = `${name}/-/${version}.tgz`;
      const integrity = `sha512-${createHash("sha512").update(archive).digest("base64")}`;
      const versions = {
        ...served.get(name)?.versions,
        [version]: { ...manifest, dist: { tarball: url + path, integrity } },
      };
      served.set(path, archive).set(name, { name, versions, "dist-tags": { latest: version } });
      return integrity;
    },
    async npmInstall(cwd: string) {
      const args = ["install", "--no-audit", "--no-fund", "--no-update-notifier", "--legacy-peer-deps"];
      expect(await spawnProgram("npm", args, { cwd, env }).finished).toMatchObject({ code: 0 });
    },
    tideway: (cwd: string, args: string[], more = {}) => runCli(args, { cwd, env: { ...env, ...more } }),
    async startRunner(cwd: string, args: string[] = [], more = {}) {
      const runner = spawnCli(["run", ...args], { cwd, env: { ...env, ...more } });
      runners.push(runner);
      await runner
        .waitFor(/Ready for runs|did not start[^]*/)
        .then(([text]) => expect(text).toBe("Ready for runs"));
      return runner;
    },
    async outputOf(task: string) {
      const run = await client.run(task);
      return run.error ?? run.output;
    },
    async close() {
      await stopRunners();
      registry.closeAllConnections();
      registry.close();
      rmSync(home, { recursive: true, force: true, maxRetries: 3 });
    },
  };
}

export type Rig = Awaited<ReturnType<typeof createRig>>;

/** The source of a file with one task. */
export function taskFile(id: string, imports: string, result: string): string {
  return `import { task } from "@trigger.dev/sdk";\n${imports}\nexport const job = task({ id: "${id}", run: async () => (${result}) });`;
}

/** Serves a project from its source, or deploys it and serves it with the source gone. */
export async function serve(rig: Rig, how: "plain" | "deployed", dir: string, top = dir, env = {}) {
  if (how === "plain") return (await (await rig.startRunner(dir, [], env)).waitFor(/[^]*/))[0];
  const { code, stdout, stderr } = await rig.tideway(dir, ["deploy"], env);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  rmSync(top, { recursive: true });
  await rig.startRunner(rig.folder(), ["--deployed"], env);
  return stdout;
}
