import * as official from "@trigger.dev/sdk";
import { expect, test } from "vitest";
import { runs, wait } from "../../sdk/index.ts";
import { callingAs } from "../api/support.ts";
import { serveFiles } from "./supervised.ts";

const TASKS = `
import { generateText } from "ai";
import { budget, rateLimit, step, task, wait } from "tideway/sdk";

const vendor = rateLimit({ name: "vendor", total: 2, period: "1h" });
task({ id: "rated", rateLimit: vendor, run: async () => {} });
task({ id: "single", singleton: "skip", run: () => wait.for({ hours: 1 }) });

const busy = rateLimit({ name: "busy", total: 9, period: "1s" });
task({ id: "paused", rateLimit: busy, run: (_, { ctx }) => step("call", () => {
  if (ctx.attempt.number === 1) throw busy.exhausted("3600");
  return "through";
}) });

const model = { specificationVersion: "v4", provider: "mock", modelId: "mock", supportedUrls: {},
  doGenerate: async () => ({ usage: { inputTokens: { total: 10 }, outputTokens: { total: 3 } },
    finishReason: { unified: "stop" }, content: [], warnings: [] }) };
const tokens = budget({ name: "tokens", unit: "tokens", total: 1000, period: "1h", estimate: 100 });
const credits = budget({ name: "credits", total: 1000, period: "1h", estimate: 50 });
task({ id: "spender", budget: [tokens, credits], run: async ({ token }) => {
  credits.spend(1);
  await step("ask", async () => {
    await generateText({ model, prompt: "hi" });
    credits.spend(2);
  });
  await wait.forToken(token);
  credits.spend(4);
} });`;

test("limits, pauses, budgets and singletons hold for a real runner and the official client", async (context) => {
  const { environment, runner, start } = await serveFiles(context, { files: { "tasks.ts": TASKS } });
  const call = async (path, json?) => (await environment.fetch(`/api/v1/${path}`, { json })).json();
  const finish = (run) => runs.poll(run.id, { pollIntervalMs: 50 });
  const eventually = (read) => expect.poll(read, { timeout: 20_000 });
  const budgets = async () => (await call("budgets")).data.map((it) => [it.name, it.used, it.reserved]);

  await callingAs(environment, environment.secretKey, async () => {
    await official.tasks.batchTrigger("rated", [{ payload: 1 }, { payload: 2 }]);
    await eventually(async () => (await call("rate-limits")).data.at(-1).used).toBe(2);
    const held = await official.tasks.trigger("rated", 3);
    expect((await official.runs.retrieve(held.id)).status).toBe("QUEUED");
    expect((await runs.retrieve(held.id)).heldBy).toEqual({
      type: "rateLimit",
      name: "vendor",
      reason: "total",
      until: expect.any(Date),
    });
    await call("rate-limits/vendor/override", { total: 3 });
    expect((await finish(held)).status).toBe("COMPLETED");

    const single = await official.tasks.trigger("single", 1);
    expect((await official.tasks.trigger("single", 2)).id).toBe(single.id);

    const paused = await official.tasks.trigger("paused", 1);
    await eventually(async () => (await runs.retrieve(paused.id)).heldBy?.reason).toBe("exhausted");
    await call("rate-limits/busy/reset", {});
    expect((await finish(paused)).output).toBe("through");

    const token = await wait.createToken();
    const spender = await official.tasks.trigger("spender", { token: token.id });
    await eventually(async () => (await runs.retrieve(spender.id)).status).toBe("WAITING");
    await runner.drain();
    expect(await budgets()).toEqual([
      ["credits", 3, 47],
      ["tokens", 13, 87],
    ]);
    await start();
    await wait.completeToken(token.id, {});
    expect(await finish(spender)).toMatchObject({ status: "COMPLETED", attemptCount: 2 });
    expect(await budgets()).toEqual([
      ["credits", 7, 0],
      ["tokens", 13, 0],
    ]);
  });
});

test("a runner with bad settings does not start, and says why", async (context) => {
  const source = `import { task } from "tideway/sdk"; task({ id: "t", rateLimit: { total: 1, period: "soon" }, run() {} });`;
  await expect(serveFiles(context, { files: { "tasks.ts": source } })).rejects.toThrow(
    /Task t: .*period must be/,
  );
});
