// The scenarios' side of a run, through the official SDK.
import * as official from "@trigger.dev/sdk";
import { runs, streams, tasks, type TriggerOptions } from "@trigger.dev/sdk";
import type { LogLine } from "../../shared/log-line.ts";
import type { TestEnvironment } from "../support/server.ts";

type RetrievedRun = Awaited<ReturnType<typeof runs.retrieve>>;
type RunUpdate = { status: string; metadata?: Record<string, unknown> };

/** Release 4.0 has no `streams`. */
export const isFirstRelease = streams === undefined;
/** 4.0 and 4.4 keep a subscription open for 30 seconds after its run has ended. */
const isOlderRelease = !Object.keys(official).includes("sessions");

/** In the older releases, unsubscribing after leaving the loop throws where nothing can catch it. */
export function unsubscribe(updates: { unsubscribe(): void }): void {
  if (!isOlderRelease) updates.unsubscribe();
}

export async function lastUpdateOf<Run extends { finishedAt?: Date }>(updates: AsyncIterable<Run>) {
  let last: Run | undefined;
  for await (last of updates) if (isOlderRelease && last.finishedAt) break;
  return last;
}

export async function trigger(task: string, payload?: unknown, options?: TriggerOptions): Promise<string> {
  return (await tasks.trigger(task, payload, options)).id;
}

/** Resolves when an update of the run passes `test`, and throws if the run ends first. */
export async function until(runId: string, test: (run: RunUpdate) => boolean): Promise<void> {
  const updates = runs.subscribeToRun(runId);
  try {
    for await (const run of updates) if (test(run)) return;
  } finally {
    unsubscribe(updates);
  }
  throw new Error(`The run ended first: ${JSON.stringify(await runs.retrieve(runId))}`);
}

export async function finished(runId: string): Promise<RetrievedRun> {
  await lastUpdateOf(runs.subscribeToRun(runId));
  return runs.retrieve(runId);
}

export async function execute(...request: Parameters<typeof trigger>): Promise<RetrievedRun> {
  return finished(await trigger(...request));
}

/** The output of a run that must succeed. */
export async function outputOf(runId: string): Promise<unknown> {
  const run = await finished(runId);
  if (!run.isSuccess) throw new Error(`The run ended ${run.status}: ${JSON.stringify(run.error)}`);
  return run.output;
}

export async function chunksOf(runId: string, key: string): Promise<unknown[]> {
  const chunks: unknown[] = [];
  const stream = await (isFirstRelease ? runs.fetchStream(runId, key) : streams.read(runId, key));
  for await (const chunk of stream) chunks.push(chunk);
  return chunks;
}

/** A run's whole log. The read ends with the run. */
export async function logOf(environment: TestEnvironment, runId: string): Promise<LogLine[]> {
  const events = await (await environment.fetch(`/api/v1/runs/${runId}/logs`)).text();
  return [...events.matchAll(/^data: ?(\{"records".*)$/gm)]
    .flatMap(([, batch]) => JSON.parse(batch!).records)
    .map((record) => JSON.parse(record.body).data);
}
