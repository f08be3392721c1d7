// These install from the npm registry, so they run with `npm run test:install` rather than `npm test`.
import { existsSync } from "node:fs";
import { cp, mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, delimiter, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, expect, type TestContext, test } from "vitest";
import { readLocalFile } from "../../cli/local-file.ts";
import { packagePath, packageRoot } from "../../cli/package.ts";
import { runs, tasks } from "../../sdk/index.ts";
import { spawnProgram } from "../support/cli.ts";

const OLDEST_NODE = "20.20.2";
const NOT_IN_A_CLONE = ["node_modules", "dist", ".git", ".tideway", ".wrangler", "assets.generated.ts"];
const manifest = JSON.parse(await readFile(packagePath("package.json"), "utf8"));

let root: string;
let clone: string;
let oldNode: string;

/** A user's shell: the given Node first, and nothing from this project's node_modules. */
function shellIn(cwd: string, nodePath: string) {
  const others = process.env.PATH!.split(delimiter).filter((entry) => !entry.includes("node_modules"));
  const env = {
    PATH: [dirname(nodePath), ...others].join(delimiter),
    XDG_CACHE_HOME: join(root, "cache"),
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_HIDE_BANNER: "true",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
    npm_config_audit: "false",
    npm_config_fund: "false",
    npm_config_prefer_offline: "true",
    npm_config_local_prefix: undefined,
  };
  return {
    async run(program: string, ...args: string[]): Promise<string> {
      const { code, stdout, stderr } = await spawnProgram(program, args, { cwd, env }).finished;
      if (code !== 0)
        throw new Error(`${program} ${args.join(" ")} exited with ${code}:\n${stdout}${stderr}`);
      return stdout.trim();
    },
    /** Starts a server in its own process group, which the test's end signals as Ctrl-C would. */
    async start({ onTestFinished }: TestContext, ready: RegExp, program: string, ...args: string[]) {
      const server = spawnProgram(program, args, { cwd, env, detached: true });
      let hasEnded = false;
      const ended = server.finished.then(() => void (hasEnded = true));
      onTestFinished(() => {
        if (!hasEnded) process.kill(-server.pid, "SIGINT");
        return ended;
      });
      return { ...server, output: (await server.waitFor(ready)).input };
    },
  };
}

async function emptyProject(name: string, fields: object = {}): Promise<string> {
  const project = join(root, name);
  await mkdir(project);
  await writeFile(join(project, "package.json"), JSON.stringify({ name, private: true, ...fields }));
  return project;
}

async function localClient(project: string) {
  const local = (await readLocalFile(join(project, ".tideway")))!;
  return { clientConfig: { baseURL: local.apiUrl, accessToken: local.environments.dev.secretKey } };
}

async function expectHelloToRun(project: string): Promise<void> {
  const client = await localClient(project);
  const { id } = await tasks.trigger("hello", { name: "Ada" }, {}, client);
  const run = await runs.poll(id, {}, { ...client, signal: AbortSignal.timeout(60_000) });
  expect(Object.values(run.output as object)).toEqual(["Hello, Ada!"]);
}

/** A file that compiles only if every export has real types. */
function typeProbe(): string {
  const subpaths = Object.keys(manifest.exports).filter((subpath) => subpath !== "./package.json");
  return `${subpaths.map((subpath, index) => `export * as export${index} from "tideway${subpath.slice(1)}";`).join("\n")}
import { task } from "tideway/sdk";
const double = task({ id: "double", run: async (payload: { n: number }) => payload.n * 2 });
// @ts-expect-error The payload is checked.
void double.trigger({ n: "1" });
`;
}

async function expectInstallToWork(context: TestContext, name: string, spec: string[], nodePath: string) {
  const project = await emptyProject(name, { type: "module", scripts: { "which-node": "node --version" } });
  const shell = shellIn(project, nodePath);
  await shellIn(project, oldNode).run("npm", "install", ...spec);
  expect(existsSync(join(project, "node_modules/@trigger.dev"))).toBe(false);
  await shell.run("npx", "tideway", "init");
  const dev = await shell.start(context, /Ready for runs/, "npx", "tideway", "dev", "--port", "0");
  await expectHelloToRun(project);
  expect(await shell.run("npx", "tideway", "doctor")).not.toMatch(/^(failed|skipped)/m);
  expect(await shell.run("npm", "run", "--silent", "which-node")).toBe(
    await shell.run(nodePath, "--version"),
  );

  const peers = ["ai", "react", "@types/react", "@types/node", "typescript"];
  await shell.run("npm", "install", ...peers.map((peer) => `${peer}@${manifest.devDependencies[peer]}`));
  await writeFile(join(project, "probe.ts"), typeProbe());
  const files = ["probe.ts", "tasks/hello.ts", "tideway.config.ts"];
  const tsc = ["tsc", "--noEmit", "--strict", "--skipLibCheck", "--types", "node", "--module"];
  await shell.run("npx", ...tsc, "nodenext", ...files);
  await shell.run("npx", ...tsc, "preserve", ...files);
  for (const subpath of Object.keys(manifest.exports).filter((name) => name !== "./package.json")) {
    await shell.run("node", "--input-type=module", "--eval", `import "tideway${subpath.slice(1)}"`);
  }

  await shell.run("npx", "tideway", "init", "--wrangler");
  const deployed = await shellIn(project, process.execPath).run("npx", "wrangler", "deploy", "--dry-run");
  expect(deployed).toContain("RUN_ENGINE");
  return dev.output;
}

beforeAll(async () => {
  root = await mkdtemp(join(tmpdir(), "tideway-install-"));
  clone = join(root, "clone");
  await cp(packageRoot, clone, {
    recursive: true,
    filter: (path) => path === packageRoot || !NOT_IN_A_CLONE.includes(basename(path)),
  });
  const shell = shellIn(clone, process.execPath);
  await shell.run("git", "init", "--quiet");
  await shell.run("git", "add", ".");
  await shell.run(
    "git",
    "-c",
    "user.name=Test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "-qm",
    "Test",
  );

  const holder = await emptyProject("old-node", { allowScripts: { node: true } });
  await shellIn(holder, process.execPath).run("npm", "install", `node@${OLDEST_NODE}`);
  oldNode = join(holder, "node_modules/node/bin/node");
});
afterAll(() => rm(root, { recursive: true, force: true, maxRetries: 3 }));

test("on a fresh clone under Node 20, npm start installs, builds and runs the examples", async (context) => {
  const started = await shellIn(clone, oldNode).start(
    context,
    /Ready for runs/,
    "npm",
    "start",
    "--",
    "--port",
    "0",
  );
  await expectHelloToRun(clone);
  // A list waits until Postgres has the run, which is where the next test looks for it.
  expect((await runs.list({}, await localClient(clone))).data).toHaveLength(1);
  // Its children share its output, so this ends only when they have all stopped too.
  await started.signal("SIGKILL");
});

test("plain wrangler dev serves the same history", async (context) => {
  const shell = shellIn(clone, process.execPath);
  const storage = await shell.start(context, /npx .*\n/, "npm", "start", "--", "--no-worker", "--port", "0");
  const command = /npx (.*)\n/.exec(storage.output)![1]!.split(" ");
  await shell.start(context, /Ready on/, "npx", ...command, "--inspector-port", "0");
  const client = await localClient(clone);
  expect((await runs.list({}, client)).data).toHaveLength(1);
  await shell.start(context, /Ready for runs/, "npx", "tideway", "run", "examples/tasks");
  await expectHelloToRun(clone);
});

test("a packed copy works under Node 20 with no install scripts, and leaves the project its own Node", async (context) => {
  await shellIn(clone, oldNode).run("npm", "pack", "--pack-destination", root);
  const tarball = join(root, `tideway-${manifest.version}.tgz`);
  expect(await expectInstallToWork(context, "packed", [tarball, "--ignore-scripts"], oldNode)).toContain(
    `Node ${OLDEST_NODE} is too old for Miniflare`,
  );
});

test("a copy from a git URL installs under Node 20, and runs under a newer Node as it is", async (context) => {
  const url = `git+${pathToFileURL(clone).href}`;
  expect(await expectInstallToWork(context, "from-git", [url], process.execPath)).not.toContain("too old");
});
