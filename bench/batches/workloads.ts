import type { RequestOptions } from "../../sdk/core/http.ts";
import { batch, task, tasks } from "../../sdk/index.ts";
import { sleep } from "../../shared/backoff.ts";
import { runNumberOf } from "../../shared/ids.ts";
import { runTasks } from "../../test/support/runner.ts";
import type { TestEnvironment, TestServer } from "../../test/support/server.ts";

const POLL_MS = 10;
/** Each reading costs the server as much as dozens of items, so a distant goal is polled less often. */
const ITEMS_PER_SKIPPED_POLL = 2000;

const item = task({ id: "item", run: async () => {} });

export function payloadOf(index: number): object {
  return {
    index,
    email: `user${index}@example.com`,
    template: "weekly-digest",
    locale: "en-GB",
    isUrgent: false,
  };
}

export function via({ apiUrl, secretKey }: TestEnvironment): RequestOptions {
  return { clientConfig: { baseURL: apiUrl, accessToken: secretKey } };
}

/** One batch is sent first, so that making the objects and loading the key are not measured. */
export async function createUnlimitedEnvironment(server: TestServer): Promise<TestEnvironment> {
  const environment = await server.createEnvironment({
    slug: "prod",
    limits: { batchRateLimitMax: 1_000_000 },
  });
  // Runs of a task that no runner has ever declared would be put aside rather than queued.
  await (await runTasks(environment, [item])).stop();
  await untilQueued(environment, await sendItems(environment, 1), 1);
  return environment;
}

export async function sendItems(environment: TestEnvironment, count: number): Promise<string> {
  const items = Array.from({ length: count }, (_, index) => ({ payload: payloadOf(index) }));
  return (await tasks.batchTrigger("item", items, {}, via(environment))).batchId;
}

/** Returns how many items have runs, once at least `count` do. */
export async function untilQueued(
  environment: TestEnvironment,
  batchId: string,
  count: number,
): Promise<number> {
  for (;;) {
    const { counts } = await batch.progress(batchId, via(environment));
    if (counts.itemErrors > 0) throw new Error(`${counts.itemErrors} items failed`);
    if (counts.processed >= count) return counts.processed;
    await sleep(POLL_MS * Math.ceil((count - counts.processed) / ITEMS_PER_SKIPPED_POLL));
  }
}

export async function untilStored(
  environment: TestEnvironment,
  batchId: string,
  count: number,
): Promise<void> {
  await environment.query(async (sql) => {
    for (; ; await sleep(10 * POLL_MS)) {
      const [row] = await sql<{ count: number }[]>`
        SELECT count(*)::integer FROM runs
        WHERE environment_id = ${environment.environmentId} AND batch_id = ${batchId}`;
      if (row?.count === count) return;
      if ((row?.count ?? 0) > count) throw new Error(`${count} items made ${row?.count} runs`);
    }
  });
}

/** The share of a large batch's runs that are made while a batch of 10, sent behind it, gets its own. */
export async function overtakenPercent(server: TestServer, count: number): Promise<number> {
  const environment = await createUnlimitedEnvironment(server);
  const large = await sendItems(environment, count);
  // By then it is at full speed, with its upload well behind it.
  const madeBefore = await untilQueued(environment, large, count / 4);
  const small = await sendItems(environment, 10);
  await untilQueued(environment, small, 10);
  await untilStored(environment, large, count);

  const numbersOf = async (id: string): Promise<number[]> =>
    (await batch.retrieve(id, via(environment))).runs.map((runId) => runNumberOf(runId) ?? Number.NaN);
  const lastSmall = Math.max(...(await numbersOf(small)));
  const madeByThen = (await numbersOf(large)).filter((number) => number < lastSmall).length;
  if (madeByThen === count) throw new Error("The large batch was done before the small one");
  return (100 * (madeByThen - madeBefore)) / count;
}
