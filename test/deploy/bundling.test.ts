import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { createRig, type Rig, serve, taskFile } from "./support.ts";

const ADDON = `int napi_create_int32(void*, int, void**);
void* napi_register_module_v1(void* env, void* exports) { void* value; napi_create_int32(env, 42, &value); return value; }`;

/** For each task: its imports, what it returns, and what that must be. */
const CASES: Record<string, [string, string, unknown]> = {
  "server-only": ['import "server-only"; import guarded from "guarded";', "guarded", "guarded"],
  "no-extensions": ['import { route } from "for-bundlers";', "route", "server, data of for-bundlers"],
  "sdk-in-module": [
    'import { tag } from "wraps-plugin"; import { metadata } from "@trigger.dev/sdk";',
    'tag(), metadata.get("by")',
    "module",
  ],
  "sdk-in-commonjs": [
    'import { tag } from "old-plugin"; import { metadata } from "@trigger.dev/sdk";',
    'tag(), metadata.get("by")',
    "commonjs",
  ],
  "sdk-peer": ['import { chat } from "@trigger.dev/sdk/ai";', "typeof chat.agent", "function"],
  paths: ['import { colour } from "@/colour";', "colour", "red"],
  locked: [
    'import top from "top"; import { leaf } from "@acme/lib"; import own from "leaf";',
    "[top, leaf, own]",
    [{ leaf: "1.0.0", built: true, binary: process.platform }, "1.0.0", "2.0.0"],
  ],
  addon: [
    'import answer from "@acme/addon"; import { typed } from "@acme/typed-addon";',
    "[answer, typed]",
    [42, 42],
  ],
  resolve: [
    `import { readFileSync } from "node:fs"; import { Worker } from "node:worker_threads"; import { once } from "node:events";
     import { template } from "@acme/lib";`,
    `[readFileSync(template, "utf8"), readFileSync(new URL("../notes.txt", import.meta.url), "utf8"),
      await once(new Worker(require.resolve("../worker.cjs")), "message")]`,
    ["a template", "some notes", ["from a worker"]],
  ],
  decorators: [
    `const types = []; Reflect.metadata = (key, value) => () => void types.push(key + " " + [value].flat().map((type) => type.name));
     const Any = () => {}; class Engine {}
     @Any class Car { @Any wheels: number; @Any here: string = typeof __dirname; constructor(engine: Engine) {} }`,
    "[types.filter((type) => !type.includes('Function')), new Car().here]",
    [["design:type Number", "design:type String", "design:paramtypes Engine"], "string"],
  ],
  "node-env": ["const atLoad = process.env.NODE_ENV;", "atLoad", "production"],
  stack: [
    "",
    "new Error().stack.split('\\n')[1]",
    expect.stringMatching(/\/src\/deep\/trigger\/stack\.ts:3:/),
  ],
};

async function createWorkspace(rig: Rig): Promise<string> {
  const esm = { type: "module", main: "index.js" };
  const leaf = { "index.js": 'module.exports = require("./package.json").version;' };
  for (const version of ["1.0.0", "2.0.0"]) await rig.publish("leaf", version, leaf);
  for (const os of [process.platform, "aix"])
    await rig.publish(`top-${os}`, "1.0.0", { "index.js": `module.exports = "${os}";` }, { os: [os] });
  await rig.publish(
    "top",
    "1.0.0",
    {
      "index.js":
        'module.exports = { leaf: require("leaf"), built: require("./built.json"), binary: require("top-" + process.platform) };',
    },
    {
      dependencies: { leaf: "^1.0.0" },
      optionalDependencies: { [`top-${process.platform}`]: "1.0.0", "top-aix": "1.0.0" },
      scripts: { postinstall: "echo true > built.json" },
    },
  );
  await rig.publish("guarded", "1.0.0", {
    "index.js": 'require("server-only"); module.exports = "guarded";',
  });
  await rig.publish("framework", "1.0.0", { "server.js": 'exports.name = "server";' });
  await rig.publish(
    "for-bundlers",
    "1.0.0",
    {
      "index.js": 'export * from "./route.js";',
      "route.js": `import { name } from "framework/server"; import { readFileSync } from "fs";
        export const route = name + ", " + readFileSync(new URL("data.txt", import.meta.url));`,
      "data.txt": "data of for-bundlers",
    },
    { ...esm, dependencies: { framework: "1" } },
  );
  await rig.publish(
    "plugin",
    "1.0.0",
    {
      "index.js":
        'import { metadata } from "@trigger.dev/sdk/v3"; export const tag = () => metadata.set("by", "module");',
    },
    esm,
  );
  await rig.publish(
    "wraps-plugin",
    "1.0.0",
    { "index.js": 'export * from "plugin";' },
    { ...esm, dependencies: { plugin: "1" } },
  );
  await rig.publish(
    "old-plugin",
    "1.0.0",
    {
      "index.js": 'module.exports = require("./tag.js");',
      "tag.js": 'exports.tag = () => require("@trigger.dev/sdk").metadata.set("by", "commonjs");',
    },
    { peerDependencies: { "@trigger.dev/sdk": "4" } },
  );
  // Tideway's own `ai` must not be the one that a deployed version finds.
  await rig.publish("ai", "7.0.0", { "index.js": "module.exports = {};" });

  const names = ["top", "guarded", "for-bundlers", "wraps-plugin", "old-plugin", "ai"];
  const dir = rig.folder({
    "package.json": { name: "acme", workspaces: ["app", "packages/*"], allowScripts: { top: true } },
    "packages/lib/package.json": {
      name: "@acme/lib",
      version: "1.0.0",
      main: "index.ts",
      dependencies: { leaf: "^1.0.0" },
    },
    "packages/lib/index.ts":
      'export { default as leaf } from "leaf"; export const template: string = require.resolve("./template.txt");',
    "packages/lib/template.txt": "a template",
    "packages/addon/package.json": { name: "@acme/addon", version: "1.0.0" },
    "packages/addon/index.js":
      'module.exports = require(require("path").join(__dirname, "addon" + ".node"));',
    "packages/typed-addon/package.json": { name: "@acme/typed-addon", version: "1.0.0", main: "index.ts" },
    "packages/typed-addon/index.ts": 'export const typed: number = require("./addon.node");',
    "app/package.json": {
      name: "app",
      type: "module",
      dependencies: { ...Object.fromEntries(names.map((name) => [name, "*"])), leaf: "^2.0.0" },
    },
    "app/tsconfig.json": {
      compilerOptions: {
        experimentalDecorators: true,
        emitDecoratorMetadata: true,
        paths: { "@/*": ["./src/*"] },
      },
    },
    "app/trigger.config.ts": "export default {};",
    "app/src/colour.ts": 'export const colour = "red";',
    "app/src/deep/notes.txt": "some notes",
    "app/src/deep/worker.cjs":
      'require("node:worker_threads").parentPort.postMessage(require("./words.cjs"));',
    "app/src/deep/words.cjs": 'module.exports = "from a worker";',
    "app/app/api/trigger/route.ts": 'throw new Error("a route, and not a task file");',
    "app/trigger/first.ts": taskFile("first", "", "1"),
    ...Object.fromEntries(
      Object.entries(CASES).map(([id, [imports, result]]) => [
        `app/src/deep/trigger/${id}.ts`,
        taskFile(id, imports, result),
      ]),
    ),
  });
  const flags = process.platform === "darwin" ? ["-undefined", "dynamic_lookup"] : [];
  for (const name of ["addon", "typed-addon"]) {
    execFileSync(
      "cc",
      ["-shared", "-fPIC", ...flags, "-x", "c", "-", "-o", join(dir, "packages", name, "addon.node")],
      { input: ADDON },
    );
  }
  await rig.npmInstall(dir);
  for (const version of ["1.1.0", "2.1.0"]) await rig.publish("leaf", version, leaf);
  return dir;
}

describe.for(["plain", "deployed"] as const)("a workspace, %s", (how) => {
  let rig: Rig;
  beforeAll(async () => {
    rig = await createRig();
    const dir = await createWorkspace(rig);
    await serve(rig, how, join(dir, "app"), dir);
  });
  afterAll(() => rig.close());

  it.runIf(how === "deployed")("locks the binaries of other platforms, and installs none of them", () => {
    const entry = join(rig.cacheDir, readdirSync(rig.cacheDir).find((name) => name.includes("-"))!);
    const { packages } = JSON.parse(readFileSync(join(entry, "package-lock.json"), "utf8"));
    expect(packages["node_modules/top-aix"]).toMatchObject({ version: "1.0.0", os: ["aix"] });
    expect(readdirSync(join(entry, "node_modules"))).not.toContain("top-aix");
  });

  it.for(Object.keys(CASES))("%s", async (id) => {
    expect(await rig.outputOf(id)).toEqual(CASES[id]![2]);
  });
});
