import { batch, configure, runs, streams, tasks } from "@trigger.dev/sdk";
import { expect, it } from "vitest";
import * as tideway from "../sdk/index.ts";
import { batchApi, eventually, range } from "./support/batches.ts";
import { startProxy, type TcpProxy } from "./support/proxy.ts";
import { runTasks } from "./support/runner.ts";
import { startServer } from "./support/server.ts";

const ITEMS = 1000;
const STREAMING_ITEM = 0;
const CHUNKS = range(200).map((index) => `chunk ${index}`);

it("runs the official SDK's batch of 1,000, streams through cut connections, and keeps it all over a restart", async ({
  onTestFinished,
}) => {
  const server = await startServer();
  onTestFinished(() => server.stop());
  const environment = await server.createEnvironment();
  let resetsWanted = 0;
  const resetAfter = () => (writerSide.resets < resetsWanted ? { toServer: 1000 } : undefined);
  const writerSide: TcpProxy = await startProxy(server.apiUrl, { resetAfter });
  const readerSide = await startProxy(server.apiUrl);
  onTestFinished(() => writerSide.close());
  onTestFinished(() => readerSide.close());
  const via = (baseURL: string) => ({ baseURL, accessToken: environment.secretKey });

  const cut = Promise.withResolvers<void>();
  async function* chunks() {
    yield* CHUNKS.slice(0, 100);
    await cut.promise;
    yield* CHUNKS.slice(100);
  }
  const square = tideway.task({
    id: "square",
    run: async ({ index }: { index: number }) => {
      if (index === STREAMING_ITEM) {
        const requestOptions = { clientConfig: via(writerSide.url) };
        await tideway.streams.pipe("output", chunks(), { requestOptions }).waitUntilComplete();
      }
      return index * index;
    },
  });
  const runner = await runTasks(environment, [square]);
  onTestFinished(() => runner.stop());

  configure(via(server.apiUrl));
  const { batchId } = await tasks.batchTrigger(
    "square",
    range(ITEMS).map((index) => ({ payload: { index } })),
  );
  const runIds = await eventually(async () => {
    const retrieved = await batch.retrieve(batchId);
    expect(retrieved.runs).toHaveLength(ITEMS);
    return retrieved.runs;
  });
  const streamingRun = runIds[STREAMING_ITEM]!;

  configure(via(readerSide.url));
  const received: unknown[] = [];
  for await (const chunk of await streams.read(streamingRun, "output")) {
    if (received.push(chunk) !== 100) continue;
    expect(readerSide.resetAll()).toBeGreaterThan(0);
    // The writer's next request is cut partway through its body.
    resetsWanted = writerSide.resetAll() + 1;
    cut.resolve();
  }
  expect(received).toEqual(CHUNKS);
  expect(writerSide.resets).toBeGreaterThanOrEqual(resetsWanted);

  configure(via(server.apiUrl));
  await eventually(async () => expect((await batch.retrieve(batchId)).status).toBe("COMPLETED"));
  const stored = await eventually(async () => {
    const records = await batchApi(environment).storedRuns(batchId);
    expect(records.map((run) => JSON.parse(run.output?.data ?? "{}").json)).toEqual(
      range(ITEMS).map((n) => n * n),
    );
    return records;
  });

  await runner.stop();
  await server.kill();
  await server.stopPostgres();
  await server.startPostgres();
  await server.restart();
  expect(await batch.retrieve(batchId)).toMatchObject({ status: "COMPLETED", runs: runIds });
  expect(await runs.retrieve(runIds[999]!)).toMatchObject({ status: "COMPLETED", output: 998_001 });
  expect(await Array.fromAsync(await streams.read(streamingRun, "output"))).toEqual(CHUNKS);
  expect(await batchApi(environment).storedRuns(batchId)).toEqual(stored);
});
