import { join } from "node:path";
import { type Isolation, queues, runs, tasks } from "../../sdk/index.ts";
import { startOfficialCli } from "../../test/support/official-cli.ts";
import { startRunner } from "../../test/support/runner.ts";
import type { TestEnvironment, TestServer } from "../../test/support/server.ts";
import { median } from "../support/measure.ts";
import type { Bench } from "../support/suite.ts";
import { type Contender, inCalls, JOBS_PER_CALL, monotonicMs, until } from "./contender.ts";

const PROJECT = join(import.meta.dirname, "project");
const RUNNER_CONCURRENCY = 500;
const LIMITS = { batchRateLimitMax: 1_000_000, batchConcurrency: JOBS_PER_CALL, requestRate: 1_000_000 };

function optionsFor({ apiUrl, secretKey }: TestEnvironment) {
  return { clientConfig: { baseURL: apiUrl, accessToken: secretKey } };
}

async function outputOf(environment: TestEnvironment, task: string): Promise<number> {
  const options = optionsFor(environment);
  const run = await runs.poll(await tasks.trigger(task, undefined, {}, options), {}, options);
  if (typeof run.output !== "number") throw new Error(`${task} ended as ${run.status}`);
  return run.output;
}

async function startLatencyMs(environment: TestEnvironment): Promise<number> {
  const triggeredAt = monotonicMs();
  return (await outputOf(environment, "stopwatch")) - triggeredAt;
}

async function triggerMany(
  environment: TestEnvironment,
  task: string,
  count: number,
  payload?: number,
): Promise<void> {
  await inCalls(count, (size) =>
    tasks.batchTrigger(task, Array(size).fill({ payload }), {}, optionsFor(environment)),
  );
}

function untilPostgresHas(environment: TestEnvironment, status: string, count: number, intervalMs: number) {
  return environment.query((sql) =>
    until(async () => {
      const [row] = await sql`
        SELECT count(*)::int AS count FROM runs
        WHERE environment_id = ${environment.environmentId} AND status = ${status} AND task <> 'stopwatch'`;
      return row?.count >= count;
    }, intervalMs),
  );
}

async function startServing(bench: Bench, server: TestServer, isolation: Isolation = "shared") {
  const environment = await server.createEnvironment({ slug: "prod", limits: LIMITS });
  const flags = ["--quiet", "--concurrency", String(RUNNER_CONCURRENCY), "--isolation", isolation];
  const env = { BENCH_KEEP_ALIVE: "true" };
  const runner = await startRunner({ environment, dir: join(PROJECT, "trigger"), flags, env });
  bench.defer(() => runner.stop());
  return { environment, runner };
}

export async function tideway(bench: Bench, server: TestServer): Promise<Contender> {
  const { environment, runner } = await startServing(bench, server);
  const queue = { type: "task", name: "noop" } as const;
  let totalCount = 0;
  return {
    name: "Tideway",
    async fill(count) {
      await queues.pause(queue, optionsFor(environment));
      totalCount += count;
      await triggerMany(environment, "noop", count, totalCount);
      await untilPostgresHas(environment, "PENDING", count, 100);
      return async () => {
        await queues.resume(queue, optionsFor(environment));
        await runner.waitForOutput(new RegExp(`executed ${totalCount}\n`));
        await untilPostgresHas(environment, "COMPLETED_SUCCESSFULLY", totalCount, 20);
      };
    },
    startLatencyMs: () => startLatencyMs(environment),
  };
}

/** With a process for each run, from a pool that is warm. */
export async function isolatedLatencyMs(bench: Bench, server: TestServer, samples: number): Promise<number> {
  const { environment, runner } = await startServing(bench, server, "process");
  await startLatencyMs(environment);
  const latencyMs = await median(samples, () => startLatencyMs(environment));
  await runner.stop();
  return latencyMs;
}

/** The official CLI, against the same server. Unless it keeps processes alive, it starts one for each run. */
export async function officialCliLatencyMs(
  server: TestServer,
  { keepsAlive, samples }: { keepsAlive: boolean; samples: number },
): Promise<number> {
  const environment = await server.createEnvironment();
  const env = { BENCH_KEEP_ALIVE: String(keepsAlive) };
  const cli = await startOfficialCli({ environment, project: PROJECT, env });
  try {
    await startLatencyMs(environment);
    return await median(samples, () => startLatencyMs(environment));
  } finally {
    await cli.stop();
  }
}

export async function kilobytesPerWaitingRun(
  bench: Bench,
  server: TestServer,
  count: number,
): Promise<number> {
  const { environment } = await startServing(bench, server);
  const before = await outputOf(environment, "resident-bytes");
  await triggerMany(environment, "waiting", count);
  await untilPostgresHas(environment, "WAITING_TO_RESUME", count, 250);
  return ((await outputOf(environment, "resident-bytes")) - before) / count / 1000;
}
