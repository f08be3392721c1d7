/** The checks of `doctor --smoke`, which execute real runs in this process, in a tenant of their own. */
import { createBuild, definitionsOf } from "../../runner/core/build.ts";
import { executeInProcess } from "../../runner/core/in-process.ts";
import { Runner } from "../../runner/core/runner.ts";
import { openNodeSocket } from "../../runner/node/socket.ts";
import type { Client } from "../../sdk/core/client-options.ts";
import { ApiError, type RequestOptions } from "../../sdk/core/http.ts";
import { batch, runs, streams, task } from "../../sdk/index.ts";
import { sleep } from "../../shared/backoff.ts";
import { SECOND } from "../../shared/durations.ts";
import { randomText } from "../../shared/ids.ts";
import { environmentId, list } from "./action.ts";
import type { Check } from "./checks.ts";
import { adminApi } from "./connection.ts";

const ORGANIZATION = "tideway-doctor";
const PROJECT = "smoke";
const TIMEOUT_MS = 60 * SECOND;
const RUNS = 5;
const BATCH_ITEMS = 20;
const BATCH_POLL_MS = 50;
const CHUNKS = 40;
const CHUNK_GAP_MS = 25;

interface Chunk {
  index: number;
  writtenAt: number;
}

/** The runs of a doctor that was interrupted expire, rather than wait for the next one. */
const briefly = { ttl: "5m", retry: { maxAttempts: 1 } };

const echo = task({ id: "smoke-echo", ...briefly, run: async (text: string) => text });

const count = task({
  id: "smoke-stream",
  ...briefly,
  async run() {
    async function* chunks(): AsyncGenerator<Chunk> {
      for (let index = 0; index < CHUNKS; index++) {
        yield { index, writtenAt: Date.now() };
        await sleep(CHUNK_GAP_MS);
      }
    }
    await streams.pipe("chunks", chunks()).waitUntilComplete();
  },
});

const median = (values: number[]): number | undefined => values.toSorted((a, b) => a - b)[values.length >> 1];

async function expectOutput(runId: string, expected: unknown, options: RequestOptions): Promise<void> {
  const { status, output } = await runs.poll(runId, {}, options);
  if (status !== "COMPLETED") throw new Error(`${runId} ended as ${status}`);
  if (output !== expected) throw new Error(`${runId} has the wrong output`);
}

async function runTask(options: RequestOptions): Promise<string> {
  const accepted: number[] = [];
  const finished: number[] = [];
  for (let round = 0; round < RUNS; round++) {
    const text = randomText(12);
    const startedAt = Date.now();
    const { id } = await echo.trigger(text, {}, options);
    accepted.push(Date.now() - startedAt);
    await expectOutput(id, text, options);
    finished.push(Date.now() - startedAt);
  }
  return `accepted in ${median(accepted)} ms, result in ${median(finished)} ms (median of ${RUNS})`;
}

async function runBatch(options: RequestOptions): Promise<string> {
  const items = Array.from({ length: BATCH_ITEMS }, () => ({ payload: randomText(12) }));
  const startedAt = Date.now();
  const { batchId } = await echo.batchTrigger(items, {}, options);
  const acceptedMs = Date.now() - startedAt;
  while ((await batch.progress(batchId, options)).status !== "COMPLETED") {
    await sleep(BATCH_POLL_MS, options.signal);
  }
  const finishedMs = Date.now() - startedAt;
  const { runs: runIds } = await batch.retrieve(batchId, options);
  if (runIds.length !== BATCH_ITEMS) throw new Error(`${BATCH_ITEMS} items made ${runIds.length} runs`);
  await Promise.all(runIds.map((id, index) => expectOutput(id, items[index]?.payload, options)));
  return `${BATCH_ITEMS} items accepted in ${acceptedMs} ms, all finished in ${finishedMs} ms`;
}

async function runStream(requestOptions: RequestOptions): Promise<string> {
  const { id } = await count.trigger(undefined, {}, requestOptions);
  const delays: number[] = [];
  const read = (): Promise<AsyncIterable<Chunk>> =>
    streams.read<Chunk>(id, "chunks", { startIndex: delays.length, requestOptions });
  const take = ({ index, writtenAt }: Chunk): void => {
    if (index !== delays.length)
      throw new Error(`Chunk ${index} came in the place of chunk ${delays.length}`);
    delays.push(Date.now() - writtenAt);
  };
  for await (const chunk of await read()) {
    take(chunk);
    // Leaving the loop drops the connection.
    if (delays.length === CHUNKS / 2) break;
  }
  const cutAt = Date.now();
  const rest = await read();
  const resumedMs = Date.now() - cutAt;
  for await (const chunk of rest) take(chunk);
  if (delays.length !== CHUNKS) throw new Error(`${delays.length} of ${CHUNKS} chunks arrived`);
  await expectOutput(id, undefined, requestOptions);
  return `${CHUNKS} chunks, each once; write to read ${median(delays)} ms (median), resumed in ${resumedMs} ms`;
}

/** Tenants cannot be deleted, so every doctor uses the same one. */
async function smokeClient(admin: Client): Promise<Client> {
  const api = adminApi(admin);
  const create = (kind: string, json: object): Promise<unknown> =>
    api("POST", [kind], json).catch((error: unknown) => {
      if (!(error instanceof ApiError && error.status === 409)) throw error;
    });
  await create("organizations", { slug: ORGANIZATION });
  await create("projects", { organization: ORGANIZATION, slug: PROJECT });
  const keys = ["environments", await environmentId(api, `${ORGANIZATION}/${PROJECT}/prod`), "keys"];
  const [newest] = await list<{ secretKey: string }>(api, ...keys);
  const key = newest ?? (await api<{ secretKey: string }>("POST", [...keys, "rotate"], {}));
  return { baseURL: admin.baseURL, accessToken: key.secretKey };
}

async function withRunner(
  admin: Client,
  work: (options: RequestOptions) => Promise<string>,
): Promise<string> {
  const client = await smokeClient(admin);
  const build = await createBuild(definitionsOf([echo, count]));
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  let runner: Runner | undefined;
  let socketFailure: string | undefined;
  try {
    return await new Promise<string>((resolve, reject) => {
      let working: Promise<void> | undefined;
      signal.addEventListener("abort", () => {
        const cause = socketFailure ? `. The runner's WebSocket failed: ${socketFailure}` : "";
        reject(new Error(`It did not finish in ${TIMEOUT_MS / SECOND} s${cause}`));
      });
      runner = new Runner({
        client,
        manifest: build.manifest,
        execute: executeInProcess(build),
        name: "doctor",
        openSocket: openNodeSocket,
        onEvent(event) {
          if (event.type === "disconnected") socketFailure = event.reason;
          if (event.type !== "connected") return;
          socketFailure = undefined;
          working ??= work({ clientConfig: client, signal }).then(resolve, reject);
        },
      });
      runner.stopped.catch(reject);
    });
  } finally {
    runner?.stop();
    await runner?.stopped.catch(() => {});
  }
}

/** Each needs the one before, so that they do not add to one another's latencies. */
export const SMOKE_CHECKS: Check[] = [
  { name: "task", needs: "encryption-key", run: (admin) => withRunner(admin, runTask) },
  { name: "batch", needs: "task", run: (admin) => withRunner(admin, runBatch) },
  { name: "stream", needs: "batch", run: (admin) => withRunner(admin, runStream) },
];
