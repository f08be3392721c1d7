import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import {
  batch,
  configure,
  idempotencyKeys,
  queues,
  runs,
  schedules,
  sessions,
  wait,
} from "../../sdk/index.ts";
import { collect } from "../streams/support.ts";
import { runTasks } from "../support/runner.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { CHUNKS, echo, LARGE_PAYLOAD, output, RICH_PAYLOAD, TASKS, VARS } from "./contents.ts";

const archives = readdirSync(import.meta.dirname).filter((name) => name.endsWith(".tar.br"));

test("the first release's folder is among those kept", () => {
  expect(archives).toContain("0.1.0.tar.br");
});

describe.each(archives)("the data folder in %s", (archive) => {
  let dataDir: string;
  let server: TestServer;
  let ids: Record<string, string>;
  let secretKey: string;

  beforeAll(async () => {
    dataDir = await mkdtemp(join(tmpdir(), "tideway-release-"));
    const input = brotliDecompressSync(readFileSync(join(import.meta.dirname, archive)));
    execFileSync("tar", ["-x", "-C", dataDir], { input });
    const read = (name: string) => JSON.parse(readFileSync(join(dataDir, name), "utf8"));
    ids = read("ids.json");
    ({ secretKey } = read("local.json").environments.prod);
    server = await startServer({ dataDir, vars: VARS });
    configure({ baseURL: server.apiUrl, accessToken: secretKey });
  });

  afterAll(async () => {
    await server?.stop();
    await rm(dataDir, { recursive: true, force: true });
  });

  test("has its finished runs, with what they kept in R2", async () => {
    expect(await runs.retrieve(ids.rich)).toMatchObject({
      status: "COMPLETED",
      payload: RICH_PAYLOAD,
      output: RICH_PAYLOAD,
      tags: ["kept"],
      metadata: { n: 1 },
    });
    expect(await runs.retrieve(ids.large)).toMatchObject({ payload: LARGE_PAYLOAD, output: LARGE_PAYLOAD });
    const { data } = await runs.list({ tag: "kept", from: new Date(0) });
    expect(data.map((run) => run.id)).toEqual([ids.rich]);
  });

  test("has its batch, idempotency key, schedule and queue limit", async () => {
    const { status, runs: runIds } = await batch.retrieve(ids.batch);
    expect(status).toBe("COMPLETED");
    expect(await Promise.all(runIds.map(async (id) => (await runs.retrieve(id)).output))).toEqual([0, 1, 2]);
    const again = await echo.trigger("again", { idempotencyKey: await idempotencyKeys.create("once") });
    expect(again.id).toBe(ids.rich);
    expect(await schedules.retrieve(ids.schedule)).toMatchObject({ timezone: "Asia/Tokyo", active: false });
    expect(await queues.retrieve({ type: "task", name: "echo" })).toMatchObject({ concurrencyLimit: 7 });
  });

  test("has its streams, and an open one knows where its writer had got to", async () => {
    expect(await collect(await output.read(ids.spoken))).toEqual(CHUNKS);
    for await (const said of await sessions.open("room-1").out.read()) {
      expect(said).toBe("said");
      break;
    }
    await fetch(`${server.apiUrl}/realtime/v1/streams/${ids.delayed}/self/out`, {
      method: "POST",
      headers: { authorization: `Bearer ${secretKey}`, "x-client-id": "writer", "x-resume-from-chunk": "1" },
      body: "1\n2\n",
    });
    expect((await runs.retrieve(ids.delayed)).status).toBe("DELAYED");
    await runs.cancel(ids.delayed);
    expect(await collect(await output.read(ids.delayed))).toEqual([0, 1, 2]);
    expect.assertions(4);
  });

  test("finishes its queued run, and its waiting run without repeating the child", async () => {
    const [child] = (await runs.retrieve(ids.waiting)).relatedRuns.children;
    const runner = await runTasks({ apiUrl: server.apiUrl, secretKey }, TASKS);
    onTestFinished(() => runner.stop());
    await wait.completeToken(ids.token, { approved: true });
    expect((await runs.poll(ids.queued)).output).toBe("queued");
    expect((await runs.poll(ids.waiting)).output).toEqual([child.id, { approved: true }]);
  });
});
