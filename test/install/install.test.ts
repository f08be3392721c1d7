// These install from the npm registry, so they run with `npm run test:install` rather than `npm test`.
import { existsSync } from "node:fs";
import { cp, mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, delimiter, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, expect, type TestContext, test } from "vitest";
import { readLocalFile } from "../../cli/local-file.ts";
import { packagePath, packageRoot } from "../../cli/package.ts";
import { endpoints } from "../../runner/worker/index.ts";
import { runs, tasks } from "../../sdk/index.ts";
import { launchBrowser } from "../support/browser.ts";
import { spawnProgram } from "../support/cli.ts";
import { expectFirstPageToWork, expectReportToSurvive } from "./nextjs-pages.ts";
import { ACTING_AS_ONE, writeMixedProject } from "./mixed-names.ts";

const OLDEST_NODE = "20.20.2";
const NOT_IN_A_CLONE = [
  "node_modules",
  "dist",
  ".git",
  ".tideway",
  ".wrangler",
  ".next",
  "assets.generated.ts",
];
const manifest = JSON.parse(await readFile(packagePath("package.json"), "utf8"));
const FULL_IMPORTS = Object.keys(manifest.exports)
  .filter((subpath) => subpath !== "./package.json")
  .map((subpath) => `tideway${subpath.slice(1)}`);
const SDK_IMPORTS = ["", "/ai", "/chat", "/chat/react", "/chat/transport", "/react", "/worker"].map(
  (subpath) => `@tideway/sdk${subpath}`,
);
const FILES_FROM_INIT = ["tasks/hello.ts", "tideway.config.ts"];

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
    NEXT_TELEMETRY_DISABLED: "1",
    // Vitest's value would make Next.js read other .env files.
    NODE_ENV: undefined,
    WRANGLER_HIDE_BANNER: "true",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    CLOUDFLARE_CF_FETCH_ENABLED: "false",
    npm_config_audit: "false",
    npm_config_fund: "false",
    npm_config_prefer_offline: "true",
    npm_config_local_prefix: undefined,
  };
  return {
    spawn: (program: string, ...args: string[]) => spawnProgram(program, args, { cwd, env }),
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

let packing: Promise<unknown> | undefined;

async function tarballs(): Promise<{ full: string; sdk: string }> {
  await (packing ??= shellIn(clone, oldNode).run("npm", "run", "package", "--", "../tarballs"));
  const path = (name: string) => join(root, "tarballs", `${name}-${manifest.version}.tgz`);
  return { full: path("tideway"), sdk: path("tideway-sdk") };
}

/** Installs the peers, then checks that each import loads and has real types. The first is the SDK's root. */
async function expectImportsToWork(project: string, nodePath: string, imports: string[], ...files: string[]) {
  const shell = shellIn(project, nodePath);
  const peers = ["ai", "react", "@types/react", "@types/node", "typescript"];
  await shell.run("npm", "install", ...peers.map((peer) => `${peer}@${manifest.devDependencies[peer]}`));
  const probe = `${imports.map((name, index) => `export * as export${index} from "${name}";`).join("\n")}
import { task } from "${imports[0]}";
import { batch } from "${imports.findLast((name) => name.endsWith("/sdk"))}";
const double = task({ id: "double", run: async (payload: { n: number }) => payload.n * 2 });
void batch.triggerByTask([{ task: double, payload: { n: 1 } }]);
// @ts-expect-error The payload is checked.
void double.trigger({ n: "1" });
`;
  await writeFile(join(project, "probe.ts"), probe);
  const tsc = ["tsc", "--noEmit", "--strict", "--skipLibCheck", "--types", "node", "--module"];
  await shell.run("npx", ...tsc, "nodenext", "probe.ts", ...files);
  await shell.run("npx", ...tsc, "preserve", "probe.ts", ...files);
  for (const name of imports) await shell.run("node", "--input-type=module", "--eval", `import "${name}"`);
}

async function installInProject(name: string, ...spec: string[]): Promise<string> {
  const project = await emptyProject(name, { type: "module", scripts: { "which-node": "node --version" } });
  await shellIn(project, oldNode).run("npm", "install", ...spec);
  expect(existsSync(join(project, "node_modules/@trigger.dev"))).toBe(false);
  return project;
}

/** Gives the output of `tideway dev`, which stays up until the test ends. */
async function expectDevToWork(context: TestContext, project: string, nodePath: string): Promise<string> {
  const shell = shellIn(project, nodePath);
  await shell.run("npx", "tideway", "init");
  const dev = await shell.start(context, /Ready for runs/, "npx", "tideway", "dev", "--port", "0");
  await expectHelloToRun(project);
  expect(await shell.run("npx", "tideway", "doctor")).not.toMatch(/^(failed|skipped)/m);
  expect(await shell.run("npm", "run", "--silent", "which-node")).toBe(
    await shell.run(nodePath, "--version"),
  );
  return dev.output;
}

async function expectServerToBundle(project: string): Promise<void> {
  await shellIn(project, oldNode).run("npx", "tideway", "init", "--wrangler");
  const deployed = await shellIn(project, process.execPath).run("npx", "wrangler", "deploy", "--dry-run");
  expect(deployed).toContain("RUN_ENGINE");
}

/** With `tideway dev` up: a Node app triggers a task under its runner, and then in a Worker. */
async function expectNamesToMix(context: TestContext, project: string): Promise<void> {
  const { apiUrl, environments } = (await readLocalFile(join(project, ".tideway")))!;
  const runApp = async (accessToken: string) =>
    JSON.parse(
      await shellIn(project, oldNode).run("node", "app.js", JSON.stringify({ baseURL: apiUrl, accessToken })),
    );
  expect(await runApp(environments.dev.secretKey)).toEqual({ ...ACTING_AS_ONE, hasTwoCopies: false });

  const { secretKey } = environments.prod;
  await writeFile(join(project, ".dev.vars"), `TRIGGER_API_URL=${apiUrl}\nTRIGGER_SECRET_KEY=${secretKey}\n`);
  const dev = "wrangler dev --config worker.toml --ip 127.0.0.1 --port 0 --inspector-port 0".split(" ");
  const ready = /Ready on .*?(http:\/\/127\.0\.0\.1:\d+)/;
  const worker = await shellIn(project, process.execPath).start(context, ready, "npx", ...dev);
  await endpoints.add(ready.exec(worker.output)![1]!, {
    clientConfig: { baseURL: apiUrl, accessToken: secretKey },
  });
  expect(await runApp(secretKey)).toEqual({ ...ACTING_AS_ONE, hasTwoCopies: true });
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

test("on a fresh clone under Node 20, npm start quietly installs, builds and runs the examples", async (context) => {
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
  const { stdout, stderr } = await started.signal("SIGKILL");
  expect(stdout + stderr).not.toMatch(/npm warn|EBADENGINE/i);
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

test("both tarballs pass publint and Are The Types Wrong", async () => {
  const shell = shellIn(packageRoot, process.execPath);
  for (const tarball of Object.values(await tarballs())) {
    expect(await shell.run("npx", "publint", "run", tarball, "--strict")).toContain("All good");
    await shell.run("npx", "attw", tarball, "--profile", "esm-only", "--no-definitely-typed");
  }
});

test("the SDK's tarball installs under Node 20 in under 15 MB, with no script and no warning", async () => {
  const project = await emptyProject("light", { type: "module" });
  const shell = shellIn(project, oldNode);
  const { code, stderr } = await shell.spawn("npm", "install", "--loglevel=warn", (await tarballs()).sdk)
    .finished;
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });

  const { packages } = JSON.parse(await readFile(join(project, "package-lock.json"), "utf8"));
  expect(Object.keys(packages)).toContain("node_modules/@tideway/sdk");
  expect(Object.keys(packages).filter((path) => packages[path].hasInstallScript)).toEqual([]);
  const installedBytes = Number.parseInt(await shell.run("du", "-sk", "node_modules"), 10) * 1024;
  console.log(
    `@tideway/sdk installs ${Object.keys(packages).length - 1} packages in ${installedBytes} bytes`,
  );
  expect(installedBytes).toBeLessThan(15_000_000);

  // These need no peer.
  const imports = 'import "@tideway/sdk"; import "@tideway/sdk/worker";';
  expect(await shell.spawn("node", "--input-type=module", "--eval", imports).finished).toEqual({
    code: 0,
    stdout: "",
    stderr: "",
  });
  await expectImportsToWork(project, oldNode, SDK_IMPORTS);
});

test("both tarballs work as one under Node 20 with no install scripts, and leave the project its own Node", async (context) => {
  const { full, sdk } = await tarballs();
  const project = await installInProject("packed", full, sdk, "--ignore-scripts");
  await writeMixedProject(project);
  expect(await expectDevToWork(context, project, oldNode)).toContain(
    `Node ${OLDEST_NODE} is too old for Miniflare`,
  );
  expect(await readFile(join(project, "tasks/hello.ts"), "utf8")).toContain('from "@tideway/sdk"');
  await expectNamesToMix(context, project);
  await expectImportsToWork(project, oldNode, [...FULL_IMPORTS, "@tideway/sdk"], ...FILES_FROM_INIT);
  await expectServerToBundle(project);
});

test("a copy from a git URL installs under Node 20, and runs under a newer Node as it is", async (context) => {
  const project = await installInProject("from-git", `git+${pathToFileURL(clone).href}`);
  expect(await expectDevToWork(context, project, process.execPath)).not.toContain("too old");
  await expectImportsToWork(project, process.execPath, FULL_IMPORTS, ...FILES_FROM_INIT);
  await expectServerToBundle(project);
});

test("the Next.js example, and the page that init adds to it, build and work in Chromium", async (context) => {
  const project = join(root, "nextjs");
  await cp(join(clone, "examples/nextjs"), project, { recursive: true });
  for (const tarball of Object.values(await tarballs())) await cp(tarball, join(project, basename(tarball)));
  const shell = shellIn(project, process.execPath);
  await shell.run("npm", "install", "--ignore-scripts");
  expect(await shell.run("npx", "tideway", "init")).toContain("app/tideway/page.tsx");
  await shell.start(context, /Ready for runs/, "npx", "tideway", "dev", "--port", "0");
  const browser = await launchBrowser();
  context.onTestFinished(() => browser.close());
  const serve = async (command: string) => {
    const address = /(http:\/\/127\.0\.0\.1:\d+)[^]*Ready in/;
    // `next dev` would ask the registry for its newest version.
    const preload = ["--require", packagePath("test/support/loopback-only.cjs")];
    const next = ["node_modules/next/dist/bin/next", command, "-H", "127.0.0.1", "-p", "0"];
    const { output } = await shell.start(context, address, "node", ...preload, ...next);
    return browser.newPage({ baseURL: address.exec(output)![1] });
  };

  await shell.run("npm", "run", "build");
  await expectFirstPageToWork(await serve("dev"));
  await cp(join(project, ".env.development.local"), join(project, ".env.production.local"));
  await expectReportToSurvive(await serve("start"));
});
