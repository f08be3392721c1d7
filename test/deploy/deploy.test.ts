import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it as base } from "vitest";
import { listVersions } from "../../runner/core/versions.ts";
import { addBuildPackage, createRig, type Files, link, type Rig, taskFile, writeFiles } from "./support.ts";

const it = base.extend<{ rig: Rig }>({
  rig: async ({ onTestFinished }, use) => {
    const rig = await createRig();
    onTestFinished(() => rig.close());
    await use(rig);
  },
});

const versionsOf = ({ environment }: Rig) =>
  listVersions({ baseURL: environment.apiUrl, accessToken: environment.secretKey });
const succeeded = { code: 0, stderr: "" };

it("gives the same version from any folder, and promotes unless told not to", async ({ rig }) => {
  const files = (result: string) => ({
    "package.json": {},
    "trigger.config.ts": "export default {};",
    "tasks/a.ts": taskFile("a", "", `${result}, import.meta.url`),
  });
  const deeper = writeFiles(join(rig.folder(), "some where/else"), files("1"));
  expect(await rig.tideway(rig.folder(files("1")), ["deploy"])).toMatchObject(succeeded);
  const again = await rig.tideway(rig.folder(), ["deploy", deeper, "--json"]);
  expect(await versionsOf(rig)).toEqual([JSON.parse(again.stdout)]);
  expect(await versionsOf(rig)).toMatchObject([{ isCurrent: true, tasks: ["a"] }]);
  const { stdout } = await rig.tideway(rig.folder(files("Date.now()")), ["deploy", "--skip-promotion"]);
  const versions = await versionsOf(rig);
  expect(versions.map((version) => version.isCurrent)).toEqual([false, true]);
  expect(stdout).toContain(`tideway versions promote ${versions[0]!.version}`);
});

const withExtension = (extension: string): Files => ({
  "trigger.config.ts": `import { syncEnvVars } from "@trigger.dev/build/extensions/core"; export default { build: { extensions: [${extension}] } };`,
});

it.for<[string, Files, RegExp]>([
  [
    "a file that is not carried",
    { "a.txt": "", "tasks/b.ts": 'import fs from "fs"; fs.readFileSync("a.txt");' },
    /b\.ts could not be loaded[^]*ENOENT/,
  ],
  ["a file that exits", { "tasks/b.ts": "process.exit(0);" }, /ended its process with code 0/],
  ["a config that exits", { "trigger.config.ts": "process.exit(0);" }, /nothing was deployed/],
  [
    "a failed hook",
    withExtension('{ name: "mine", onBuildComplete() { throw new Error("no") } }'),
    /extension mine failed: no/,
  ],
  [
    "a failed sync",
    withExtension('syncEnvVars(() => { throw new Error("vault is down") })'),
    /vault is down/,
  ],
  [
    "a failed command",
    withExtension('{ onBuildStart: (c) => c.addLayer({ commands: ["echo why; exit 3"] }) }'),
    /failed\n\nwhy/,
  ],
  [
    "packages that differ from the lock file",
    {
      "tasks/b.ts": 'import "leaf";',
      "node_modules/leaf/package.json": { name: "leaf", version: "1.1.0" },
      "node_modules/leaf/index.js": "",
      "yarn.lock": 'leaf@^1.0.0:\n  version "1.0.0"\n',
    },
    /leaf 1.1.0 is installed, but is not in .*yarn.lock/,
  ],
])("exits with 1 and deploys nothing for %s", async ([, files, message], { rig }) => {
  const dir = rig.folder({ "package.json": {}, "tasks/a.ts": taskFile("a", "", "1"), ...files });
  addBuildPackage(dir);
  expect(await rig.tideway(dir, ["deploy"])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(message),
  });
  expect(await versionsOf(rig)).toEqual([]);
});

it("holds a pnpm project's versions and patches, and installs once for two runners", async ({ rig }) => {
  const installs = join(rig.folder(), "installs");
  const leaf = { "index.js": 'module.exports = require("./package.json").version;' };
  const top = { "index.js": 'module.exports = [require("leaf"), require("fixed")];' };
  const fields = {
    dependencies: { leaf: "^1.0.0", fixed: "^1.0.0" },
    scripts: { install: `echo once >> ${installs}` },
  };
  const integrity = await rig.publish("leaf", "1.0.0", leaf);
  await rig.publish("leaf", "1.1.0", leaf);
  await rig.publish("fixed", "1.0.0", { "index.js": 'module.exports = "unpatched";' });
  const topIntegrity = await rig.publish("top", "1.0.0", top, fields);
  const dir = rig.folder({
    "package.json": { dependencies: { top: "^1.0.0" } },
    "tasks/a.ts": taskFile("a", 'import top from "top";', "top"),
    "pnpm-lock.yaml": `lockfileVersion: '9.0'
patchedDependencies:
  fixed@1.0.0: { hash: abc, path: fixed.patch }
packages:
  fixed@1.0.0: { resolution: { integrity: sha512-unused } }
  leaf@1.0.0: { resolution: { integrity: ${integrity} } }
  top@1.0.0: { resolution: { integrity: ${topIntegrity} } }`,
  });
  const stored = (name: string, within = name) =>
    join(dir, `node_modules/.pnpm/${within}@1.0.0/node_modules/${name}`);
  writeFiles(stored("top"), { ...top, "package.json": { name: "top", version: "1.0.0", ...fields } });
  writeFiles(stored("leaf"), { ...leaf, "package.json": { name: "leaf", version: "1.0.0" } });
  writeFiles(stored("fixed"), {
    "index.js": 'module.exports = "patched";',
    "package.json": { name: "fixed", version: "1.0.0" },
  });
  for (const name of ["leaf", "fixed"]) link(stored(name), stored(name, "top"));
  link(stored("top"), join(dir, "node_modules/top"));

  expect(await rig.tideway(dir, ["deploy"])).toMatchObject(succeeded);
  await Promise.all([1, 2].map(() => rig.startRunner(rig.folder(), ["--deployed"])));
  expect(await rig.outputOf("a")).toEqual(["1.0.0", "patched"]);
  // Once for the deploy's check, and once for the runners.
  expect(readFileSync(installs, "utf8")).toBe("once\nonce\n");
  expect(readdirSync(rig.cacheDir)).toHaveLength(2);
  expect(await versionsOf(rig)).toMatchObject([{ runners: 2 }]);
});
