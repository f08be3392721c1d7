// Each job is one piece of a user's work. It notes what was acknowledged, and checks what it reads back.
import { setTimeout as sleep } from "node:timers/promises";
import { request } from "../../sdk/core/http.ts";
import { batch, runs, streams, tasks } from "../../sdk/index.ts";
import { CLIENT_ID_HEADER, RESUME_FROM_HEADER } from "../../shared/stream-record.ts";
import { type Ledger, upTo } from "./ledger.ts";

type Job = (ledger: Ledger, key: string) => Promise<void>;

/** Calls are retried until they are acknowledged, so every one must be found exactly once. */
const patiently = { retry: { maxAttempts: 1000 } };
const COMPLETED = "COMPLETED_SUCCESSFULLY";
const BATCH_ITEMS = 150;
const CHILDREN = 8;
const CHUNKS = 400;
const RESENT_CHUNKS = 40;
const CALLS = 5;
const BATCH_POLL_MS = 200;

async function trigger(ledger: Ledger, task: string, payload: { key: string }, output: unknown) {
  const { id } = await tasks.trigger(task, payload, {}, patiently);
  ledger.runs.set(payload.key, { id, status: COMPLETED, output });
  return id;
}

/** A run that only holds streams and metadata until `work` is done, and is then cancelled. */
async function withIdleRun(ledger: Ledger, key: string, work: (runId: string) => Promise<void>) {
  const { id } = await tasks.trigger("item", { key }, { delay: "1d" }, patiently);
  ledger.runs.set(key, { id, status: "CANCELED" });
  await work(id);
  await runs.cancel(id, patiently);
  return id;
}

function expectItems(ledger: Ledger, keys: string[]) {
  for (const key of keys) ledger.runs.set(key, { status: COMPLETED, output: key });
}

async function readAll<Chunk>(runId: string): Promise<Chunk[]> {
  const options = { timeoutInSeconds: 600, requestOptions: patiently };
  return Array.fromAsync(await streams.read<Chunk>(runId, "chunks", options));
}

/** Starts a read whose failure is reported when it is awaited, not before. */
function readLive<Chunk>(runId: string): Promise<Chunk[]> {
  const reading = readAll<Chunk>(runId);
  reading.catch(() => {});
  return reading;
}

const clientStream: Job = async (ledger, key) => {
  type Chunk = { index: number };
  async function* source() {
    for (const index of upTo(CHUNKS)) {
      yield { index, padding: "x".repeat(index % 7 === 0 ? 2000 : 20) };
      if (index % 10 === 0) await sleep(10);
    }
  }
  let live = Promise.resolve<Chunk[]>([]);
  const runId = await withIdleRun(ledger, key, async (target) => {
    live = readLive(target);
    await streams.pipe("chunks", source(), { target, requestOptions: patiently }).waitUntilComplete();
  });
  const reads = { live: await live, stored: await readAll<Chunk>(runId) };
  for (const [name, chunks] of Object.entries(reads)) {
    ledger.checkSequence(
      `${key} (${runId}), ${name},`,
      chunks.map((chunk) => chunk.index),
      CHUNKS,
    );
  }
};

/** The SDK's writer asks where to resume. This one just sends again, which leaves repeats to the server. */
const resentStream: Job = async (ledger, key) => {
  const runId = await withIdleRun(ledger, key, async (id) => {
    for (const index of upTo(RESENT_CHUNKS)) {
      const headers = { [CLIENT_ID_HEADER]: key, [RESUME_FROM_HEADER]: String(index) };
      await request("POST", `/realtime/v1/streams/${id}/self/chunks`, {
        ...patiently,
        headers,
        body: `${index}\n`,
      });
    }
  });
  ledger.checkSequence(`${key} (${runId})`, await readAll<number>(runId), RESENT_CHUNKS);
};

/** An attempt that was killed leaves the beginning of its chunks. The last attempt leaves them all. */
const taskStream: Job = async (ledger, key) => {
  type Chunk = { attempt: number; index: number };
  const payload = { key, count: CHUNKS };
  const runId = await trigger(ledger, "streamer", payload, key);
  const live = await readLive<Chunk>(runId);
  const attempts = Map.groupBy(live, (chunk) => chunk.attempt);
  const last = Math.max(1, ...attempts.keys());
  for (const attempt of new Set([...attempts.keys(), last])) {
    const indexes = attempts.get(attempt)?.map((chunk) => chunk.index) ?? [];
    const count = attempt === last ? CHUNKS : new Set(indexes).size;
    ledger.checkSequence(`${key} (${runId}), attempt ${attempt},`, indexes, count);
  }
  if (JSON.stringify(await readAll(runId)) !== JSON.stringify(live)) {
    ledger.report("wrong", `${key} (${runId}) is not stored as it was read live`);
  }
};

const inputs: Job = async (ledger, key) => {
  const payload = { key, count: CALLS };
  const runId = await trigger(ledger, "listener", payload, upTo(CALLS));
  const input = streams.input<number>({ id: "numbers" });
  for (const value of upTo(CALLS)) {
    await input.send(runId, value, { requestOptions: patiently });
    await sleep(50);
  }
  const { output } = await runs.poll(runId, {}, patiently);
  ledger.checkSequence(`${key} (${runId})`, (output ?? []) as number[], CALLS);
};

const metadata: Job = async (ledger, key) => {
  const runId = await withIdleRun(ledger, key, async (id) => {
    for (const value of upTo(CALLS)) {
      const json = { operations: [{ type: "append", key: "values", value }] };
      await request("PUT", `/api/v1/runs/${id}/metadata`, { ...patiently, json });
      await sleep(50);
    }
  });
  const { metadata } = await runs.retrieve(runId, patiently);
  ledger.checkSequence(`${key} (${runId})`, (metadata?.values ?? []) as number[], CALLS);
};

const wholeBatch: Job = async (ledger, key) => {
  const keys = upTo(BATCH_ITEMS).map((index) => `${key}/${index}`);
  const items = keys.map((itemKey) => ({ id: "item", payload: { key: itemKey } }));
  const { batchId } = await batch.trigger(items, {}, patiently);
  expectItems(ledger, keys);
  while ((await batch.progress(batchId, patiently)).status !== "COMPLETED") await sleep(BATCH_POLL_MS);
  const { runs: runIds } = await batch.retrieve(batchId, patiently);
  for (const [index, itemKey] of keys.entries()) ledger.runs.get(itemKey)!.id = runIds[index] ?? "unlisted";
};

const family: Job = async (ledger, key) => {
  const payload = { key, children: upTo(CHILDREN).map((index) => `${key}/${index}`) };
  const runId = await trigger(ledger, "parent", payload, payload.children);
  expectItems(ledger, payload.children);
  await runs.poll(runId, {}, patiently);
};

export const JOBS = { clientStream, resentStream, taskStream, inputs, metadata, batch: wholeBatch, family };
