// LOSSLESS_SEED picks other cases, and LOSSLESS_CASES says how many to play.
import { evictDurableObject, runInDurableObject } from "cloudflare:test";
import { exports } from "cloudflare:workers";
import fc from "fast-check";
import { beforeAll, expect, inject, test } from "vitest";
import type { EnvironmentWithKey } from "../../database/provision.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { stubFor } from "../../durable-objects/support/rpc.ts";
import { jsonPacket } from "../../shared/packets.ts";
import { SseReader, type WireRecord } from "../../test/support/sse.ts";
import { bindings, createStoredEnvironment } from "../../test/support/workers.ts";
import { outputAddress } from "./run-streams.ts";

const { seed, numRuns } = inject("lossless");
const MS_PER_CASE = 8000;

let environment: EnvironmentWithKey;
beforeAll(async () => {
  environment = await createStoredEnvironment({ requestRate: 100_000 });
});

async function openStream() {
  const engine = engineFor(bindings, environment);
  const { id: runId } = await engine.trigger({ request: { task: "unserved", payload: jsonPacket({}) } });
  const stub = () => stubFor(bindings.STREAM_LOG, environment, outputAddress(environment, runId, "out").name);
  const call = (path: string, headers: Record<string, string>, init?: RequestInit): Promise<Response> =>
    exports.default.fetch(`https://tideway.test/realtime/v1/streams/${runId}/${path}`, {
      ...init,
      headers: { authorization: `Bearer ${environment.secretKey}`, ...headers },
    });
  return {
    call,
    finish: () => engine.cancelRun({ runId }),
    /** Memory is lost, and sockets stay. */
    hibernate: () => runInDurableObject(stub(), () => {}).then(() => evictDurableObject(stub())),
    /** Memory is lost, sockets close, and requests in flight fail. */
    crash: () => runInDurableObject(stub(), (_, state) => state.abort("crash")).catch(() => {}),
  };
}
type TestStream = Awaited<ReturnType<typeof openStream>>;

/** One request: how far back it starts, how it is split, where it is cut, and what befalls the object. */
const attempt = fc.record({
  rewind: fc.nat(4),
  pieces: fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1, maxLength: 6 }),
  isOverlapped: fc.boolean(),
  crashAfterPiece: fc.option(fc.nat(3), { freq: 2 }),
});
type Attempt = typeof attempt extends fc.Arbitrary<infer T> ? T : never;

async function write(stream: TestStream, clientId: string, values: unknown[], attempts: Attempt[]) {
  const lastIndex = async () => {
    const response = await stream.call("self/out", { "x-client-id": clientId }, { method: "HEAD" });
    return Number(response.headers.get("x-last-chunk-index") ?? -1);
  };
  const bytesFrom = (index: number) =>
    new TextEncoder().encode(
      values
        .slice(index)
        .map((value) => `${JSON.stringify(value)}\n`)
        .join(""),
    );
  const post = async (from: number, body: BodyInit) => {
    const headers = { "x-client-id": clientId, "x-resume-from-chunk": String(from) };
    const response = await stream.call("self/out", headers, { method: "POST", body });
    // A 409 would mean that a chunk which HEAD had reported was lost.
    expect([200, 503], await response.text()).toContain(response.status);
    return response.ok;
  };

  const overlapping = [];
  for (const { rewind, pieces, isOverlapped, crashAfterPiece } of attempts) {
    const from = Math.max((await lastIndex()) + 1 - rewind, 0);
    async function* split() {
      let rest = bytesFrom(from);
      for (const [index, size] of pieces.entries()) {
        if (rest.length > 0) yield rest.slice(0, size);
        rest = rest.subarray(size);
        await (index === crashAfterPiece ? stream.crash() : scheduler.wait(0));
      }
    }
    const sent = post(from, ReadableStream.from(split()));
    if (isOverlapped) overlapping.push(sent);
    else await sent;
  }
  for (let isStored = false; !isStored; ) {
    const from = (await lastIndex()) + 1;
    isStored = await post(from, bytesFrom(from));
  }
  await Promise.all(overlapping);
}

/** Hangs up and resumes after each of `cuts` records, then reads to the end. */
async function read(stream: TestStream, cuts: number[]): Promise<WireRecord[]> {
  const records: WireRecord[] = [];
  for (let turn = 0; ; turn++) {
    const response = await stream.call("out", { "last-event-id": String(records.length - 1) });
    if (response.status === 503) continue;
    const cut = cuts[turn] ?? Infinity;
    const reader = await new SseReader(response).untilCount(cut);
    records.push(...reader.records.slice(0, cut));
    await reader.cancel();
    if (reader.events.at(-1)?.data === "[DONE]") return records;
  }
}

test("through splits, cuts, resends and crashes, every reader sees one order, with each record once", {
  timeout: numRuns * MS_PER_CASE,
}, async () => {
  const writer = fc.record({
    texts: fc.array(fc.string({ unit: "binary", maxLength: 6 }), {
      minLength: 1,
      maxLength: 25,
      size: "max",
    }),
    attempts: fc.array(attempt, { maxLength: 5 }),
  });
  const cuts = fc.array(fc.integer({ min: 1, max: 8 }), { maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(
      fc.array(writer, { minLength: 2, maxLength: 4 }),
      fc.array(cuts, { minLength: 2, maxLength: 3 }),
      fc.boolean(),
      async (writers, readers, hibernates) => {
        const stream = await openStream();
        const sent = writers.map(({ texts }, id) => texts.map((text, index) => ({ id, index, text })));
        const reading = readers.map((readerCuts) => read(stream, readerCuts));
        await Promise.all(writers.map(({ attempts }, id) => write(stream, `w${id}`, sent[id]!, attempts)));
        if (hibernates) await stream.hibernate();
        await stream.finish();

        const stored = await read(stream, []);
        const values = stored.map((record) => JSON.parse(record.body).data);
        expect(stored.map((record) => record.seq_num)).toEqual(values.map((_, seq) => seq));
        expect(sent.map((_, id) => values.filter((value) => value.id === id))).toEqual(sent);
        for (const seen of await Promise.all(reading)) expect(seen).toEqual(stored);
      },
    ),
    { seed, numRuns, endOnFailure: true },
  );
});

test("hibernation and a crash are invisible within one response", async () => {
  const stream = await openStream();
  const reader = new SseReader(await stream.call("out", {}));
  for (const [n, upset] of [stream.hibernate, stream.crash, stream.hibernate].entries()) {
    await upset();
    await stream.call("self/out/append", {}, { method: "POST", body: `${n}` });
    await reader.untilCount(n + 1);
  }
  await stream.finish();
  expect((await reader.untilEnd()).values).toEqual(["0", "1", "2"]);
  expect(reader.events.map(({ event }) => event)).not.toContain("error");
});
