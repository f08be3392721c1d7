import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { storedVariables, storeVariables } from "../../runner/node/bundling/environment.ts";
import { addBuildPackage, createRig, type Rig, serve, taskFile, writeFiles } from "./support.ts";

const CONFIG = `import { writeFileSync } from "node:fs";
import { defineConfig } from "@trigger.dev/sdk";
import { esbuildPlugin } from "@trigger.dev/build/extensions";
import { additionalFiles, additionalPackages, aptGet, ffmpeg, syncEnvVars } from "@trigger.dev/build/extensions/core";
import { prismaExtension } from "@trigger.dev/build/extensions/prisma";
import { puppeteer } from "@trigger.dev/build/extensions/puppeteer";
import { emitDecoratorMetadata } from "@trigger.dev/build/extensions/typescript";
const synced = syncEnvVars(({ env, environment }) => [{ name: "SYNCED", value: env.SEED + " for " + environment }]);
export default defineConfig({ project: "proj_a", dirs: ["./jobs/**/tasks", "./gone"], build: { extensions: [
  additionalFiles({ files: ["assets/**", "../shared.txt"] }),
  additionalPackages({ packages: ["tool@^1.0.0"] }),
  synced,
  esbuildPlugin({ name: "shout", setup: (build) => build.onLoad({ filter: /\\.shout$/ }, () => ({ contents: "LOUD", loader: "text" })) }),
  emitDecoratorMetadata(),
  prismaExtension({ mode: "legacy", schema: "db/schema.prisma", migrate: true }),
  aptGet({ packages: ["no-such-package"] }),
  ffmpeg(),
  puppeteer(),
  { name: "custom",
    onBuildStart: (context) => context.addLayer({ id: "custom", commands: ["echo $WORD > /app/made.txt"], build: { env: { WORD: "made" } }, conditions: ["custom"] }),
    onBuildComplete: (_, { outputPath, externals }) => writeFileSync(outputPath + "/externals.txt", externals.map(({ name }) => name).sort().join()) },
] } });`;

const read =
  'import { readFileSync } from "node:fs"; const read = (path) => readFileSync(path, "utf8").trim();';
/** For each task: its imports, what it returns, and what that must be. */
const CASES: Record<string, [string, string, unknown]> = {
  additionalFiles: [read, '[read("assets/a/b.txt"), read("shared.txt")]', ["an asset", "from above"]],
  additionalPackages: [
    'import tool from "tool"; import { execSync } from "node:child_process";',
    '[tool, String(execSync("tool"))]',
    ["1.0.0", "ran\n"],
  ],
  syncEnvVars: ["", "process.env.SYNCED", "stored for prod"],
  esbuildPlugin: ['import text from "./a.shout";', "text", "LOUD"],
  emitDecoratorMetadata: [
    `let type; Reflect.metadata = (_, value) => () => void (type = value.name); const Column = () => () => {};
     class Row { @Column() at: Date; }`,
    "[type, __dirname.split('/').slice(-3).join()]",
    ["Date", "jobs,all,tasks"],
  ],
  prisma: ['import { schema } from "@prisma/client";', "schema", "model User {}"],
  ffmpeg: ["", "process.env.FFPROBE_PATH", expect.stringMatching(/\/bin\/ffprobe$/)],
  custom: [
    read,
    '[read("made.txt"), read("externals.txt"), process.execArgv.includes("--conditions=custom")]',
    ["made", "@prisma/client,prisma,tool", true],
  ],
};

/** Prisma's own program fetches its engines from the internet. This one takes the same commands. */
const PRISMA = `const fs = require("fs"); const [command, flag] = process.argv.slice(2);
if (command === "migrate") fs.appendFileSync(process.env.DATABASE_URL, fs.readdirSync("prisma/migrations") + "\\n");
else fs.writeFileSync("node_modules/@prisma/client/schema.json", JSON.stringify(fs.readFileSync(flag.split("=")[1], "utf8")));`;

describe.for(["plain", "deployed"] as const)("build extensions, %s", (how) => {
  let rig: Rig;
  let output: string;
  let database: string;
  const client = () => ({ baseURL: rig.environment.apiUrl, accessToken: rig.environment.secretKey });
  beforeAll(async () => {
    rig = await createRig();
    await rig.publish(
      "tool",
      "1.0.0",
      { "index.js": 'module.exports = "1.0.0";', "cli.js": "#!/bin/sh\necho ran" },
      { bin: { tool: "cli.js" } },
    );
    await rig.publish("prisma", "6.0.0", { "build/index.js": PRISMA });
    await rig.publish("@prisma/client", "6.0.0", {
      "index.js": 'exports.schema = require("./schema.json");',
    });
    const top = rig.folder({ "shared.txt": "from above" });
    const dir = writeFiles(join(top, "app"), {
      "package.json": { type: "module", dependencies: { "@prisma/client": "6.0.0" } },
      "tsconfig.json": {
        compilerOptions: {
          experimentalDecorators: true,
          emitDecoratorMetadata: true,
          verbatimModuleSyntax: true,
        },
      },
      "trigger.config.ts": CONFIG,
      "assets/a/b.txt": "an asset",
      "db/schema.prisma": "model User {}",
      "db/migrations/first/migration.sql": "",
      "jobs/all/tasks/a.shout": "",
      ...Object.fromEntries(
        Object.entries(CASES).map(([id, [imports, result]]) => [
          `jobs/all/tasks/${id}.ts`,
          taskFile(id, imports, result),
        ]),
      ),
    });
    await rig.npmInstall(dir);
    addBuildPackage(dir);
    // The extension needs the compiler API of TypeScript 6 or earlier, of which this package has a copy.
    writeFiles(dir, {
      "node_modules/typescript/index.js": `module.exports = require("${packagePath("node_modules/@ts-morph/common")}").ts;`,
      "node_modules/typescript/package.json": {},
    });
    const programs = rig.folder({ "bin/ffprobe": "" });
    chmodSync(join(programs, "bin/ffprobe"), 0o755);
    database = join(rig.folder(), "database");
    await storeVariables(client(), { SEED: "stored", SYNCED: "old", DATABASE_URL: database });
    if (how === "deployed") await rig.tideway(dir, ["deploy", "--dockerfile", `${database}.Dockerfile`]);
    output = await serve(rig, how, dir, top, { PATH: `${programs}/bin:${process.env.PATH}` });
  });
  afterAll(() => rig.close());

  it.for(Object.keys(CASES))("%s", async (id) => {
    expect(await rig.outputOf(id)).toEqual(CASES[id]![2]);
  });

  it("migrates once and stores variables, only for a deploy", async () => {
    const migrated = existsSync(database) ? readFileSync(database, "utf8") : "";
    const { SYNCED, FFMPEG_PATH } = await storedVariables(client());
    expect([migrated, SYNCED, FFMPEG_PATH]).toEqual(
      how === "plain" ? ["", "old", undefined] : ["first\n", "stored for prod", undefined],
    );
  });

  it("says what the machine lacks, and what folder is missing", () => {
    expect(output).toMatch(
      /lacks what build extensions need: .*the system package no-such-package.*tideway deploy --dockerfile/,
    );
    expect(output).not.toContain("FFPROBE_PATH");
    expect(output).toContain("lists ./gone, which is not a folder");
  });

  it.runIf(how === "deployed")("writes a Dockerfile", () => {
    expect(readFileSync(`${database}.Dockerfile`, "utf8")).toMatch(
      /apt-get install .* no-such-package ffmpeg [^]*google-chrome-stable[^]*"--deployed"/,
    );
  });
});

it("runs without the extensions' packages, and refuses to deploy without them", async ({
  onTestFinished,
}) => {
  const rig = await createRig();
  onTestFinished(() => rig.close());
  const dir = rig.folder({
    "package.json": {},
    "trigger.config.ts": CONFIG,
    "jobs/tasks/a.ts": taskFile("a", "", "1"),
  });
  expect(await serve(rig, "plain", dir)).toMatch(
    /extensions are skipped, since @trigger.dev\/build\S* is not installed/,
  );
  expect(await rig.outputOf("a")).toBe(1);
  expect(await rig.tideway(dir, ["deploy"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("@trigger.dev/build"),
  });
});
