import { execFile } from "node:child_process";
import { describe, expect, it } from "vitest";
import { packagePath } from "../../cli/package.ts";
import { task } from "../../sdk/index.ts";
import { inEnvironment } from "../api/support.ts";
import { batchApi } from "../support/batches.ts";
import { createProject } from "../support/runner.ts";
import type { TestEnvironment } from "../support/server.ts";

function start({ apiUrl, secretKey }: TestEnvironment, script: string, args: string[], input = "") {
  const env = { ...process.env, TIDEWAY_API_URL: apiUrl, TIDEWAY_SECRET_KEY: secretKey };
  const { promise, resolve } = Promise.withResolvers<{ code: unknown; stdout: string; stderr: string }>();
  const child = execFile(process.execPath, [packagePath(script), ...args], { env }, (error, stdout, stderr) =>
    resolve({ code: error?.code ?? 0, stdout, stderr }),
  );
  child.stdin?.end(input);
  return { child, done: promise };
}

const execute = (...args: Parameters<typeof start>) => start(...args).done;

const tidewayBatch = (environment: TestEnvironment, args: string[], input?: string) =>
  execute(environment, "dist/cli/main.js", ["batch", "item", ...args], input);

describe.concurrent("tideway batch", () => {
  it(
    "sends each payload as written, and is safe to repeat with a key",
    inEnvironment(async (scene) => {
      const payloads = ['{"id":12345678901234567890}', '"text"', '{"__proto__":null}'];
      const send = (texts = payloads) =>
        tidewayBatch(scene, ["-", "--tag", "import", "--idempotency-key", "k"], texts.join("\n"));
      const { code, stdout, stderr } = await send();
      expect([code, stderr]).toEqual([0, expect.stringMatching(/Queued +█+ 3\/3\n$/)]);
      const [repeat, other] = await Promise.all([send(), send(["1"])]);
      expect(repeat).toMatchObject({ code: 0, stdout, stderr: expect.stringContaining("nothing new") });
      expect(other).toMatchObject({ code: 1, stderr: expect.stringContaining("these 1 were not sent") });
      expect(await batchApi(scene).storedRuns(stdout.trim())).toMatchObject(
        payloads.map((data) => ({ payload: { data }, tags: ["import"] })),
      );
    }),
  );

  it(
    "sends a table's rows, and warns of a task that no version declares",
    inEnvironment(async (scene) => {
      await scene.serve(
        task({ id: "items", run: async () => {} }),
        task({ id: "other", run: async () => {} }),
      );
      const send = (id: string) =>
        execute(scene, "dist/cli/main.js", ["batch", id, "-"], "zip;n\r\n007;1,5\r\n");
      const [known, mistyped] = await Promise.all([send("items"), send("item")]);
      expect(known.stderr).not.toContain("warning");
      expect(mistyped.stderr).toMatch(/No version declares the task "item".*Did you mean "items"\?/);
      expect(await batchApi(scene).storedRuns(mistyped.stdout.trim())).toMatchObject([
        { payload: { data: '{"zip":"007","n":"1,5"}' } },
      ]);
    }),
  );

  it(
    "waits for the runs, and fails if one does",
    inEnvironment(async (scene) => {
      await scene.serve(task({ id: "item", run: async (payload: any) => payload.name.length }));
      const { code, stdout, stderr } = await tidewayBatch(
        scene,
        ["-", "--wait", "--json"],
        '[{"name":"a"},{}]',
      );
      expect([code, stderr]).toEqual([1, expect.stringContaining("error: 1 of 2 runs failed")]);
      expect(JSON.parse(stdout)).toMatchObject({ status: "COMPLETED", counts: { finished: 2, failed: 1 } });
    }),
  );

  it(
    "says why it waits when it meets the rate limit",
    inEnvironment(
      async (scene) => {
        await batchApi(scene).open(1);
        const { child, done } = start(scene, "dist/cli/main.js", ["batch", "item", "-"], "{}");
        child.stderr?.on("data", (text) => /Waiting.*\n/.test(text) && child.kill());
        expect((await done).stderr).toMatch(
          /Waiting\. Batch rate limit: 0 of 1 items fit now, and all in \d+ s/,
        );
      },
      { limits: { batchRateLimitMax: 1, batchRateLimitRefillIntervalMs: 600_000 } },
    ),
  );

  it(
    "sends nothing from a file with a mistake in it",
    inEnvironment(async (scene) => {
      const { code, stderr } = await tidewayBatch(scene, ["-"], "{}\n{oops}\n");
      expect([code, stderr]).toEqual([1, expect.stringContaining("Line 2 is not JSON")]);
      expect((await batchApi(scene).call("/api/v1/runs")).body.data).toEqual([]);
    }),
  );
});

it.concurrent(
  "the demo prints a file's lines as its runs stream them back",
  inEnvironment(async (scene) => {
    const project = await createProject({
      "poem.txt": 'The tide  \u0007\u001B[32mrises\u001B[0m,\r\n\r\n{"the":"tide falls"} 🌊',
    });
    const { code, stdout, stderr } = await execute(scene, "examples/demo/main.ts", [
      `${project.dir}/poem.txt`,
    ]);
    await project.remove();
    expect([code, stderr]).toEqual([0, expect.stringContaining("2 runs completed")]);
    expect(stdout).toBe('The tide  rises,\n{"the":"tide falls"} 🌊\n');
  }),
);
