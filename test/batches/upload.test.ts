import { BatchTaskRunExecutionResult, RetrieveBatchV2Response } from "@trigger.dev/core/v3";
import { beforeAll, describe, expect, it } from "vitest";
import { batchApi, indexesOf, line, lines, NO_RATE_LIMIT, range } from "../support/batches.ts";
import { createEnvironment, type TestEnvironment } from "../support/server.ts";

const ITEM_LIMIT = 3 * 2 ** 20;
let environment: TestEnvironment;
let api: ReturnType<typeof batchApi>;

beforeAll(async () => {
  environment = await createEnvironment({ limits: NO_RATE_LIMIT });
  api = batchApi(environment);
});

function lineOfBytes(index: number, bytes: number): string {
  const empty = { payload: "", options: { payloadType: "text/plain" } };
  return line(index, { ...empty, payload: "x".repeat(bytes - line(index, empty).length) });
}

describe.concurrent("uploading a batch's items", () => {
  it("takes them over several uploads, in any order and again, and makes one run for each", async () => {
    const id = await api.open(6);
    expect((await api.upload(id, lines([5, 1, 1]))).body).toEqual({
      id,
      itemsAccepted: 2,
      itemsDeduplicated: 1,
      sealed: false,
      enqueuedCount: 2,
      expectedCount: 6,
    });
    expect((await api.call(`/api/v3/batches/${id}/missing`)).body.missing).toEqual([
      { start: 0, end: 1 },
      { start: 2, end: 5 },
    ]);
    await api.until(id, { status: "PENDING", runs: [], counts: { received: 2, processed: 2 } });

    const rest = `${line(5, { payload: { index: -1 } })}\n${lines([4, 3, 2, 0])}`;
    expect((await api.upload(id, rest)).body).toEqual({
      id,
      itemsAccepted: 4,
      itemsDeduplicated: 1,
      sealed: true,
    });
    expect(indexesOf(await api.storedRuns(id))).toEqual(range(6));
    RetrieveBatchV2Response.parse(await api.processed(id));
  });

  it("answers a large resend after the end without making a run", async () => {
    const id = await api.open(2);
    await api.upload(id, lines([0, 1]));
    const { runs } = await api.processed(id);
    const again = await api.upload(id, new Blob([lines([0, 1]).repeat(100_000)]).stream());
    expect(again.body).toEqual({ id, itemsAccepted: 0, itemsDeduplicated: 0, sealed: true });
    expect((await api.storedRuns(id)).map((run) => run.id)).toEqual(runs);
  });

  it("queues items while their upload is still open", async () => {
    const id = await api.open(2);
    const { readable, writable } = new TextEncoderStream();
    const writer = writable.getWriter();
    const answer = api.upload(id, readable);
    await writer.write(`${lines([0])}{"index":`);
    await api.until(id, { counts: { processed: 1 } });
    await writer.write('1,"task":"item"}');
    await writer.close();
    expect((await answer).body).toMatchObject({ itemsAccepted: 2, sealed: true });
  });

  it("reads a byte-order mark, CRLF, blank lines and a last line without a newline", async () => {
    const id = await api.open(3);
    await api.upload(id, `\uFEFF${line(0)}\r\n\r\n \t\n${line(1)}\r\n\n${line(2)}`);
    expect(indexesOf(await api.storedRuns(id))).toEqual([0, 1, 2]);
  });

  it.for([
    ["JSON that is cut short", '{"index":2,', 400, "Not valid JSON"],
    ["bytes that are not UTF-8", Buffer.from(line(2, { payload: "é" }), "latin1"), 400, "Not valid UTF-8"],
    ["a list", "[1]", 422, "must be one object"],
    ["an index past the end", line(3), 422, '"index" must be a whole number from 0 to 2'],
    ["no task", '{"index":2}', 422, '"task"'],
    ["a NUL in the task", line(2, { task: "a\0" }), 422, "NUL"],
    ["a misspelt field", line(2, { paylod: 1 }), 422, 'Unknown field "paylod"'],
    ["a bad option", line(2, { options: { delay: "soon" } }), 422, "delay"],
    ["an unsupported option", line(2, { options: { region: "eu" } }), 422, "region"],
    ["a parent of its own", line(2, { options: { parentRunId: "run_1" } }), 422, "own parent"],
    [
      "no index before a huge payload",
      `{"payload":"${"x".repeat(ITEM_LIMIT)}","index":2}`,
      413,
      "start with",
    ],
  ] as const)("names the line that has %s, keeps those before, and takes a correction", async (row) => {
    const [, bad, status, message] = row;
    const id = await api.open(3);
    const refusal = await api.upload(id, new Blob([lines([0, 1]), "\n", bad, "\n", lines([2])]));
    expect(refusal).toMatchObject({ status, body: { line: 4, error: expect.stringMatching(/^Line 4: /) } });
    expect(refusal.body.error).toContain(message);
    expect(refusal.headers.get("access-control-allow-origin")).toBe("*");
    expect((await api.upload(id, lines([0, 1, 2]))).body).toMatchObject({ itemsAccepted: 1, sealed: true });
  });

  it("gets its refusal to a client that has much still to send", async () => {
    const id = await api.open(2);
    const body = new Blob(["oops\n", lines([0]).repeat(300_000)]).stream();
    expect(await api.upload(id, body)).toMatchObject({ status: 400, body: { line: 1 } });
  });

  it("refuses a bad line without waiting for the upload to end", async () => {
    const body = new ReadableStream({ start: (controller) => controller.enqueue(Buffer.from("oops\n")) });
    expect(await api.upload(await api.open(2), body)).toMatchObject({ status: 400, body: { line: 1 } });
  });

  it("keeps an item at the size limit in R2, and fails only the one a byte over", async () => {
    const id = await api.open(4);
    const metadata = { text: "x".repeat(2_000_000) };
    const body = [
      lineOfBytes(0, ITEM_LIMIT),
      lineOfBytes(1, ITEM_LIMIT + 1),
      line(2),
      line(3, { options: { metadata } }),
    ];
    expect((await api.upload(id, body.join("\n"))).body).toMatchObject({ itemsAccepted: 4, sealed: true });
    const tooLarge = { status: "SYSTEM_FAILURE", task: "item", error: { code: "PAYLOAD_TOO_LARGE" } };
    expect(await api.storedRuns(id)).toMatchObject([
      { payload: { type: "application/store" } },
      tooLarge,
      {},
      tooLarge,
    ]);
    await api.until(id, { status: "PENDING", counts: { itemErrors: 2 }, processing: { errors: [] } });
    expect((await api.call(`/api/v3/batches/${id}/errors?from=2`)).body).toMatchObject({
      errors: [{ index: 3, errorCode: "PAYLOAD_TOO_LARGE" }],
    });
    const results = BatchTaskRunExecutionResult.parse((await api.call(`/api/v1/batches/${id}/results`)).body);
    expect(results.items).toMatchObject([{ ok: false }, { ok: false }]);
  });

  it("stores any string whole", async () => {
    const texts = ["\0", "\uD800", "a\nb\u2028", '{"__proto__":1}'];
    const id = await api.open(texts.length);
    const options = { payloadType: "text/plain" };
    await api.upload(id, texts.map((payload, index) => line(index, { payload, options })).join("\n"));
    expect((await api.storedRuns(id)).map((run) => run.payload.data)).toEqual(texts);
  });

  it("lists the items that the engine refuses, and sends them again once", async () => {
    const id = await api.open(3);
    await api.upload(id, [line(0), line(1, { options: { lockToVersion: "9" } }), line(2)].join("\n"));
    const errors = [{ index: 1, taskIdentifier: "item", error: 'Version 9 has no task "item"' }];
    await api.until(id, { status: "PARTIAL_FAILED", processing: { errors } });

    const resend = () => api.call(`/api/v3/batches/${id}/resend`, { method: "POST" });
    const { body } = await resend();
    expect(body).toMatchObject({ runCount: 1, isCached: false });
    expect((await resend()).body).toMatchObject({ id: body.id, isCached: true });
    await api.until(body.id, { status: "COMPLETED", processing: { errors: [{ ...errors[0], index: 0 }] } });
  });

  it("refuses another content type, and an unknown batch", async () => {
    const id = await api.open(1);
    expect((await api.call(`/api/v3/batches/${id}/items`, { json: {} })).status).toBe(415);
    expect((await api.upload("batch_0", lines([0]))).status).toBe(422);
    expect((await api.upload("%00", lines([0]))).status).toBe(422);
    expect((await api.call("/api/v2/batches/batch_0")).status).toBe(404);
  });
});

describe.concurrent("a batch in one request", () => {
  const items = (count: number) =>
    range(count).map((index) => ({ task: "item", payload: `{"index":${index}}` }));

  it("makes each run once, however often the request is retried", async () => {
    const init = {
      json: { items: items(500) },
      headers: { "x-trigger-request-idempotency-key": "one-shot" },
    };
    const first = await api.call("/api/v2/tasks/batch", init);
    expect(first).toMatchObject({ status: 202, body: { runCount: 500 } });
    expect((await api.call("/api/v2/tasks/batch", init)).body).toEqual(first.body);
    expect(indexesOf(await api.storedRuns(first.body.id))).toEqual(range(500));
  });

  it("refuses no items, too many, and a bad one", async () => {
    const send = (list: object[]) => api.call("/api/v2/tasks/batch", { json: { items: list } });
    expect((await send([])).status).toBe(400);
    expect((await send(items(501))).status).toBe(400);
    expect((await send([...items(2), { task: "" }])).body.error).toMatch(/^Item 2: /);
  });
});
