import { on, once } from "node:events";
import { request } from "node:http";
import { DevConfigResponseBody, GetProjectEnvResponse, WhoAmIResponseSchema } from "@trigger.dev/core/v3";
import { describe, test } from "vitest";
import { WebSocket } from "ws";
import {
  MAX_CLI_BODY_BYTES,
  MAX_DISCONNECTED_RUNS,
  MAX_LOG_RECORDS_PER_EXPORT,
  MAX_LOGGED_RUNS_PER_EXPORT,
} from "../../shared/limits.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";
import { cliProtocol, snapshotPath } from "./cli-protocol.ts";
import { logOf } from "./client.ts";

const THROWN = { type: "STRING_ERROR", raw: "thrown" };
const awaitedBy = (parentRunId: string) => ({ parentRunId, resumeParentOnCompletion: true });

async function setUp(task: object = {}) {
  const environment = await createEnvironment();
  const cli = cliProtocol(environment);
  const worker = await cli.register("first", { tasks: [{ id: "job", filePath: "job.ts", ...task }] });
  return { environment, cli, worker };
}

async function withRunningAttempt(task?: object) {
  const context = await setUp(task);
  const runId = await context.cli.trigger();
  return { ...context, runId, attempt: await context.cli.startNext(context.worker) };
}

async function openSocket({ apiUrl, secretKey }: TestEnvironment) {
  const socket = new WebSocket(`${apiUrl}/socket.io/?EIO=4&transport=websocket`, {
    headers: { authorization: `Bearer ${secretKey}` },
  });
  const messages = on(socket, "message");
  const nextFrame = async () => String((await messages.next()).value[0]);
  return { socket, nextFrame, opening: await nextFrame() };
}

describe.concurrent("start-up", () => {
  test("an access token gives the dev key of its own organization's projects only", async ({ expect }) => {
    const [own, other] = await Promise.all([createEnvironment(), createEnvironment()]);
    const { call } = cliProtocol(own);
    const signedIn = { headers: { authorization: `Bearer ${own.accessToken}` } };
    WhoAmIResponseSchema.parse(await call("/api/v2/whoami", undefined, signedIn));
    const project = await call(`/api/v1/projects/${own.projectRef}/dev`, undefined, signedIn);
    expect(GetProjectEnvResponse.parse(project)).toMatchObject({ apiKey: own.secretKey, apiUrl: own.apiUrl });
    expect(DevConfigResponseBody.parse(await call("/engine/v1/dev/config")).engineUrl).toBe(own.apiUrl);

    const theirs = `/api/v1/projects/${other.projectRef}`;
    expect((await own.fetch(`${theirs}/dev`, signedIn)).status).toBe(404);
    expect((await own.fetch(`${theirs}/envvars`)).status).toBe(404);
    expect((await own.fetch(`${theirs}/background-workers`, { json: {} })).status).toBe(404);
    expect((await own.fetch(`/api/v1/projects/${own.projectRef}/dev`)).status).toBe(401);
  });

  test("an unchanged build keeps its version", async ({ expect }) => {
    const { cli, worker } = await setUp();
    expect((await cli.register("second")).version).not.toBe(worker.version);
    expect(await cli.register("first")).toEqual(worker);
  });

  test("what a build declares in vain is refused", async ({ expect }) => {
    const { cli } = await setUp();
    await expect(cli.register("hooked", { webhookEndpoints: [{}] })).rejects.toThrow(/support webhook/);
    await expect(cli.register("gated", { tasks: [{ id: "a", gates: [{}] }] })).rejects.toThrow(/gates/);
    await expect(cli.register("nul", { tasks: [{ id: "\0" }] })).rejects.toMatchObject({ status: 400 });
  });

  test("a machine given by size becomes the smallest preset that fits", async ({ expect }) => {
    const { attempt } = await withRunningAttempt({ machine: { cpu: 1, memory: 2 } });
    expect(attempt.execution.machine.name).toBe("medium-1x");
  });

  test.for([
    "/api/v1/deployments",
    "/api/v1/artifacts",
    "/engine/v1/worker-actions/connect",
    "/api/v1/workload-actions/runs/run_1/snapshots/1/attempts/start",
  ])("%s points to Tideway's runners", async (path, { expect }) => {
    const response = await (await createEnvironment()).fetch(path, { json: {} });
    expect([response.status, response.headers.get("x-should-retry")]).toEqual([422, "false"]);
    expect((await response.json()).error).toContain("tideway run");
  });
});

describe.concurrent("dequeue", () => {
  test("a held poll takes no run itself, so a CLI that has exited strands none", async ({ expect }) => {
    const { environment, cli, worker } = await setUp();
    const poll = { json: { currentWorker: worker.id }, redirect: "manual" } as const;
    // A poll that comes after the delay is over is not held, so the delay grows until one is.
    let status = 200;
    for (let seconds = 1; status === 200 && seconds <= 8; seconds *= 2) {
      await cli.trigger({ delay: `${seconds}s` });
      ({ status } = await environment.fetch("/engine/v1/dev/dequeue", poll));
    }
    expect(status).toBe(307);
    expect(await cli.dequeue(worker)).toHaveLength(1);
  });

  test("a poll held across a rebuild leaves new runs to the new build", async ({ expect }) => {
    const { cli, worker } = await setUp();
    const rebuilt = await cli.register("second");
    await cli.trigger();
    expect(await cli.dequeue(worker, { held: true })).toEqual([]);
    expect((await cli.dequeue(rebuilt))[0]?.backgroundWorker.friendlyId).toBe(rebuilt.id);
  });

  test("the child of a run that began before a rebuild goes to the old build", async ({ expect }) => {
    const { cli, worker, runId } = await withRunningAttempt();
    const rebuilt = await cli.register("second");
    await cli.trigger({ ...awaitedBy(runId), lockToVersion: worker.version });
    expect((await cli.dequeue(rebuilt))[0]?.backgroundWorker.friendlyId).toBe(worker.id);
  });

  test("an unknown worker is refused", async ({ expect }) => {
    const { cli } = await setUp();
    await expect(cli.dequeue({ id: "worker_1.1" })).rejects.toMatchObject({ status: 404 });
    await expect(cli.dequeue({ id: "other" })).rejects.toMatchObject({ status: 400 });
  });
});

describe.concurrent("attempts", () => {
  test("a repeated start or completion is applied once", async ({ expect }) => {
    const { cli, worker } = await setUp();
    const runId = await cli.trigger();
    const [dequeued] = await cli.dequeue(worker);
    const attempt = await cli.start(dequeued!);
    expect((await cli.start(dequeued!)).snapshot).toEqual(attempt.snapshot);
    const data = JSON.stringify({ json: { operations: [{ type: "increment", key: "count", value: 1 }] } });
    const flushedMetadata = { data, dataType: "application/super+json" };
    const completion = { ok: true, outputType: "application/json", flushedMetadata };
    for (const _ of [1, 2])
      expect((await cli.complete(attempt, completion)).attemptStatus).toBe("RUN_FINISHED");
    expect(await cli.retrieve(runId)).toMatchObject({ attemptCount: 1, metadata: { count: 1 } });
  });

  test("an earlier attempt can neither complete nor restart the run", async ({ expect }) => {
    const { cli, attempt } = await withRunningAttempt({ retry: { maxAttempts: 3 } });
    const retry = await cli.complete(attempt, { ok: false, error: THROWN, retry: { delay: -5 } });
    expect(retry.attemptStatus).toBe("RETRY_IMMEDIATELY");
    const second = await cli.start(retry);
    expect(second.execution.attempt.number).toBe(2);
    await expect(cli.start(attempt)).rejects.toMatchObject({ status: 409 });
    await cli.complete(attempt);
    expect(await cli.latest(second)).toMatchObject({ snapshot: { executionStatus: "EXECUTING" } });
  });

  test("a retry that is far off returns to the queue", async ({ expect }) => {
    const { cli, attempt } = await withRunningAttempt({ retry: { maxAttempts: 3 } });
    const retry = await cli.complete(attempt, { ok: false, error: THROWN, retry: { delay: 60_000 } });
    expect(retry.attemptStatus).toBe("RETRY_QUEUED");
  });

  test("invalid final metadata does not cost the run its result", async ({ expect }) => {
    const { cli, attempt, runId } = await withRunningAttempt();
    const flushedMetadata = { data: "null", dataType: "application/super+json" };
    await cli.complete(attempt, { ok: true, output: "7", outputType: "application/json", flushedMetadata });
    expect(await cli.retrieve(runId)).toMatchObject({ status: "COMPLETED", output: 7 });
  });

  test("an output with a storage path that Postgres cannot hold is refused", async ({ expect }) => {
    const { cli, attempt } = await withRunningAttempt();
    const completion = { ok: true, output: "a\0", outputType: "application/store" };
    await expect(cli.complete(attempt, completion)).rejects.toThrow(/must be a storage path/);
  });

  test("a completion at the size limit is kept, and one over it is refused", async ({ expect }) => {
    const { environment, cli, attempt, runId } = await withRunningAttempt();
    const headers = {
      authorization: `Bearer ${environment.secretKey}`,
      "content-length": MAX_CLI_BODY_BYTES + 1,
    };
    const announced = request(`${environment.apiUrl}${snapshotPath(attempt)}/attempts/complete`, {
      method: "POST",
      headers,
    });
    announced.flushHeaders();
    expect((await once(announced, "response"))[0].statusCode).toBe(413);
    announced.destroy();

    const empty = { ok: true, output: "", outputType: "text/plain" };
    const length = MAX_CLI_BODY_BYTES - JSON.stringify({ completion: empty }).length;
    await cli.complete(attempt, { ...empty, output: "x".repeat(length) });
    const stored = await fetch((await cli.retrieve(runId)).outputPresignedUrl);
    expect((await stored.text()).length).toBe(length);
  });

  test("results stay in the snapshot until a heartbeat shows that they arrived", async ({ expect }) => {
    const { cli, worker, attempt, runId } = await withRunningAttempt();
    const childId = await cli.trigger(awaitedBy(runId));
    expect((await cli.latest(attempt)).snapshot.executionStatus).toBe("EXECUTING_WITH_WAITPOINTS");
    await cli.complete(await cli.startNext(worker));
    await cli.heartbeat(attempt);
    const resumed = await cli.latest(attempt);
    expect(resumed.completedWaitpoints).toMatchObject([
      { type: "RUN", completedByTaskRun: { friendlyId: childId }, output: "1", outputIsError: false },
    ]);
    await cli.heartbeat(resumed);
    expect(await cli.latest(attempt)).toEqual({ ...resumed, completedWaitpoints: [] });
  });

  test("disconnect cancels the runs that the CLI held, and no others", async ({ expect }) => {
    const { cli, runId } = await withRunningAttempt();
    const queuedId = await cli.trigger();
    const padded = (count: number) => [runId, queuedId, ...Array<string>(count - 2).fill("run_gone")];
    await expect(cli.disconnect(padded(MAX_DISCONNECTED_RUNS + 1))).rejects.toMatchObject({ status: 400 });
    expect(await cli.disconnect(padded(MAX_DISCONNECTED_RUNS))).toEqual({ cancelled: 1 });
    expect((await cli.retrieve(runId)).status).toBe("CANCELED");
    expect((await cli.retrieve(queuedId)).status).toBe("QUEUED");
  });
});

describe.concurrent("Socket.IO", () => {
  test("a joined socket is told of a resume and a cancel", async ({ expect }) => {
    const { environment, cli, worker, runId } = await withRunningAttempt();
    const { socket, nextFrame, opening } = await openSocket(environment);
    expect(JSON.parse(opening.slice(1))).toMatchObject({ upgrades: [], sid: expect.any(String) });
    socket.send("40/dev-worker,");
    expect(await nextFrame()).toMatch(/^40\/dev-worker,\{"sid":/);

    const notice = `42/dev-worker,["run:notify",{"version":"1","run":{"friendlyId":"${runId}"}}]`;
    await cli.trigger(awaitedBy(runId));
    await cli.complete(await cli.startNext(worker));
    expect(await nextFrame()).toBe(notice);
    await cli.call(`/api/v2/runs/${runId}/cancel`, {});
    expect(await nextFrame()).toBe(notice);
    socket.send("41/dev-worker,");
    await once(socket, "close");
  });

  test("other namespaces and polling are refused", async ({ expect }) => {
    const environment = await createEnvironment();
    const { socket, nextFrame } = await openSocket(environment);
    socket.send("40/worker,");
    expect(await nextFrame()).toMatch(/^44\/worker,.*tideway run/);
    socket.close();
    expect((await environment.fetch("/socket.io/?EIO=4&transport=polling")).status).toBe(422);
  });
});

describe.concurrent("OTLP", () => {
  const record = (runId: string, message = "line") => ({
    timeUnixNano: "1700000000123000000",
    body: { stringValue: message },
    attributes: [{ key: "$metadata.ctx.run.id", value: { stringValue: runId } }],
  });

  async function withExporter() {
    const context = await withRunningAttempt();
    const url = context.attempt.envVars.TRIGGER_OTEL_EXPORTER_OTLP_ENDPOINT;
    const send = (logRecords: object[], to = `${url}/v1/logs`) =>
      fetch(to, {
        method: "POST",
        body: JSON.stringify({ resourceLogs: [{ scopeLogs: [{ logRecords }] }] }),
      });
    return { ...context, url, send };
  }

  test("a retried export is stored once, and never as spans or metrics", async ({ expect }) => {
    const { environment, cli, attempt, runId, url, send } = await withExporter();
    const records = [record(runId, "nul \0 and \ud800")];
    for (const signal of ["logs", "logs", "traces", "metrics"]) {
      expect(await (await send(records, `${url}/v1/${signal}`)).json()).toEqual({});
    }
    await cli.complete(attempt);
    expect(await logOf(environment, runId)).toEqual([
      { time: 1_700_000_000_123, level: "info", message: "nul \0 and \ud800" },
    ]);
  });

  test("the URL must be signed, and reaches only its own environment's runs", async ({ expect }) => {
    const [own, other] = await Promise.all([withExporter(), withExporter()]);
    expect((await own.send([record(own.runId)], `${own.url}x/v1/logs`)).status).toBe(401);
    const answer = await (await own.send([record(other.runId), record("not a run"), {}])).json();
    expect(answer.partialSuccess.rejectedLogRecords).toBe(3);
    await other.cli.complete(other.attempt);
    expect(await logOf(other.environment, other.runId)).toEqual([]);
  });

  test("a retried export counts a call's tokens once, and keeps no prompt", async ({ expect }) => {
    const { environment, runId, url } = await withExporter();
    const span = (spanId: string, operation: string) => ({
      spanId,
      name: operation,
      startTimeUnixNano: "1000000",
      endTimeUnixNano: "2000000",
      attributes: [
        ...record(runId).attributes,
        { key: "gen_ai.operation.name", value: { stringValue: operation } },
        { key: "gen_ai.usage.input_tokens", value: { intValue: 7 } },
        { key: "gen_ai.input.messages", value: { stringValue: "secret" } },
      ],
    });
    const spans = [span("a".repeat(16), "invoke_agent"), span("b".repeat(16), "chat")];
    const body = JSON.stringify({ resourceSpans: [{ scopeSpans: [{ spans }] }] });
    for (const _ of [1, 2])
      expect(await (await fetch(`${url}/v1/traces`, { method: "POST", body })).json()).toEqual({});
    const read = async (path: string) => (await environment.fetch(path)).text();
    expect(JSON.parse(await read(`/api/v3/runs/${runId}`)).tokenUsage).toMatchObject([
      { calls: 1, inputTokens: 7 },
    ]);
    const trace = await read(`/api/v1/runs/${runId}/trace`);
    expect(trace.match(/"message":"chat"|secret/g)).toEqual(['"message":"chat"']);
  });

  test("a record's time must be a time", async ({ expect }) => {
    const { runId, send } = await withExporter();
    expect((await send([{ ...record(runId), timeUnixNano: 1e308 }])).status).toBe(400);
  });

  test("an export is bounded in records and in runs", async ({ expect }) => {
    const { runId, send } = await withExporter();
    const statusOf = async (length: number, runOf: (index: number) => string) =>
      (await send(Array.from({ length }, (_, index) => record(runOf(index))))).status;
    expect(await statusOf(MAX_LOG_RECORDS_PER_EXPORT, () => runId)).toBe(200);
    expect(await statusOf(MAX_LOG_RECORDS_PER_EXPORT + 1, () => runId)).toBe(400);
    expect(await statusOf(MAX_LOGGED_RUNS_PER_EXPORT, String)).toBe(200);
    expect(await statusOf(MAX_LOGGED_RUNS_PER_EXPORT + 1, String)).toBe(400);
  });
});
