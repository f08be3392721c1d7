import { createRequire } from "node:module";
import { expect, it } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { buildProject } from "../../runner/node/bundling/build-project.ts";
import { createProject } from "../support/runner.ts";

// Through Vite, the bundle would not be loaded by Node, whose errors are the subject here.
const { loadBundle } = createRequire(import.meta.url)(
  "../../runner/node/bundling/load-bundle.ts",
) as typeof import("../../runner/node/bundling/load-bundle.ts");

const one = 'import { task } from "tideway/sdk"; task({ id: "one", run() {} });';

it.for([
  ["a repeated id", { "a.ts": one, "b.ts": one }, /More than one task has the id one: see a\.ts and b\.ts/],
  [
    "every unsupported import",
    {
      "a.ts": 'import { otel, task, type Task } from "@trigger.dev/sdk"; import "./lib/b"; otel(task);',
      "lib/b.ts": 'import { nothing as renamed } from "@trigger.dev/sdk/v3"; renamed();',
    },
    /nothing, imported by lib\/b\.ts: see docs.*\n +otel, imported by a\.ts: use logger/,
  ],
  [
    "an unsupported member of a namespace import",
    { "a.ts": 'import * as sdk from "@trigger.dev/sdk"; sdk.task(sdk.otel);' },
    /these:\n +otel, imported by a\.ts: use logger[^\n]*$/,
  ],
  ["an unsupported entry point", { "a.ts": 'import "@trigger.dev/sdk/oidc/aws";' }, /aws: give the task/],
  ["no tasks", { "a.test.ts": one }, /No task is defined/],
] as const)("explains %s", async ([, files, message], { onTestFinished }) => {
  const [project, output] = await Promise.all([createProject(files), createProject({})]);
  onTestFinished(() => Promise.all([project.remove(), output.remove()]).then(() => {}));
  const building = buildProject({
    dir: project.dir,
    client: { baseURL: "http://127.0.0.1:9", accessToken: "tr_dev_unused" },
    outDir: output.dir,
    distDir: packagePath("dist"),
  });
  await expect(building.then(loadBundle)).rejects.toThrow(message);
});
