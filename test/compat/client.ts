// The scenarios' side of a run, through the official SDK.
import { runs, streams, tasks, type TriggerOptions } from "@trigger.dev/sdk";
import type { LogLine } from "../../shared/log-line.ts";
import type { TestEnvironment } from "../support/server.ts";

type RetrievedRun = Awaited<ReturnType<typeof runs.retrieve>>;
type RunUpdate = { status: string; metadata?: Record<string, unknown> };

export async function trigger(task: string, payload?: unknown, options?: TriggerOptions): Promise<string> {
  return (await tasks.trigger(task, payload, options)).id;
}

/** Resolves when an update of the run passes `test`, and throws if the run ends first. */
export async function until(runId: string, test: (run: RunUpdate) => boolean): Promise<void> {
  const updates = runs.subscribeToRun(runId);
  try {
    for await (const run of updates) if (test(run)) return;
  } finally {
    updates.unsubscribe();
  }
  throw new Error(`The run ended first: ${JSON.stringify(await runs.retrieve(runId))}`);
}

export async function finished(runId: string): Promise<RetrievedRun> {
  for await (const _update of runs.subscribeToRun(runId));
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
  for await (const chunk of await streams.read(runId, key)) chunks.push(chunk);
  return chunks;
}

/** A run's whole log. The read ends with the run. */
export async function logOf(environment: TestEnvironment, runId: string): Promise<LogLine[]> {
  const events = await (await environment.fetch(`/api/v1/runs/${runId}/logs`)).text();
  return [...events.matchAll(/^data: ?(\{"records".*)$/gm)]
    .flatMap(([, batch]) => JSON.parse(batch!).records)
    .map((record) => JSON.parse(record.body).data);
}
