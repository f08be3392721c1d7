import type { ListedRun, ListedStep, RunDetails } from "../../shared/api-objects.ts";
import { SKIPPABLE_COLUMNS, type SkippableColumn } from "../../shared/run-row.ts";
import { callingRun, resolveClient } from "../core/config.ts";
import type { RequestOptions } from "../core/http.ts";
import { fromPacket, toPacket, transferPacket } from "../core/packets.ts";
import { restoreTypes, type TypedJson } from "../core/typed-json.ts";
import { recordedRequest } from "../core/run-context.ts";
import type { AnyTask, TriggerOptions } from "../core/task-types.ts";
import type { AsyncIterableStream } from "../streams/iterable-stream.ts";
import { readStream } from "../streams/read.ts";
import { resolveIdempotencyKey } from "../tasks/idempotency-keys.ts";
import { bulk } from "./bulk.ts";
import { callApi, idSegment } from "./call.ts";
import { type CursorOptions, type CursorPages, cursorPages } from "./pages.ts";
import type { ListRunsOptions, OneOrMore } from "./run-filter.ts";
import type { RealtimeRun, RetrieveRunResult, RunReference, RunSource } from "./run-types.ts";
import { type RunSubscription, runUpdates, subscribe } from "./subscription.ts";

export interface ReplayOptions extends Omit<TriggerOptions, "queue" | "debounce" | "concurrency"> {
  payload?: unknown;
  queue?: string;
  /** Gives the new run the steps that this one finished, so that it runs only the rest. */
  fromFailedStep?: boolean;
}

export interface ListStepsOptions extends Pick<CursorOptions, "limit" | "after" | "before"> {
  status?: OneOrMore<ListedStep["status"]>;
  /** Which come first. By default, the oldest. */
  order?: "oldest" | "newest";
}

export interface SubscribeOptions {
  /** Fields that are not needed, such as a large `payload`. */
  skipColumns?: SkippableColumn[];
  signal?: AbortSignal;
}

/** The API gives plain JSON, and beside it the notes that restore Dates, Maps and BigInts. */
type WireRun = RunDetails & Partial<Record<"payloadMeta" | "outputMeta", TypedJson["meta"]>>;

async function restore(json: unknown, meta: TypedJson["meta"], url?: string): Promise<unknown> {
  if (url) return fromPacket(await transferPacket(url));
  return meta ? restoreTypes({ json, meta }) : json;
}

async function runOf({ payloadMeta, outputMeta, ...run }: WireRun): Promise<RunDetails> {
  const [payload, output] = await Promise.all([
    restore(run.payload, payloadMeta, run.payloadPresignedUrl),
    restore(run.output, outputMeta, run.outputPresignedUrl),
  ]);
  return { ...run, payload, output };
}

function idOf(run: string | { id: string }): string {
  return typeof run === "string" ? run : run.id;
}

export async function retrieve<Source extends RunSource>(
  run: RunReference<Source>,
  options?: RequestOptions,
): Promise<RetrieveRunResult<Source>> {
  return (await runOf(
    await callApi("GET", `/api/v3/runs/${idSegment(run)}`, options),
  )) as RetrieveRunResult<Source>;
}

/** Waits for the run to end. The server says when it has, so `pollIntervalMs` changes nothing. */
async function poll<Source extends RunSource>(
  run: RunReference<Source>,
  _polling?: { pollIntervalMs?: number },
  options: RequestOptions = {},
): Promise<RetrieveRunResult<Source>> {
  const subject = { runId: idOf(run), skipColumns: [...SKIPPABLE_COLUMNS] };
  const signal = options.signal ?? new AbortController().signal;
  const updates = runUpdates(subject, resolveClient(options.clientConfig), signal, true);
  while (!(await updates.next()).done);
  return retrieve(run, options);
}

/** Newest first. Without `period` or `from`, it covers the last seven days. */
function list(filter: ListRunsOptions = {}, options?: RequestOptions): CursorPages<ListedRun> {
  const {
    limit: _limit,
    after: _after,
    before: _before,
    period: _period,
    from: _from,
    to: _to,
    queue,
    ...rest
  } = filter;
  const queueNames =
    queue && [queue].flat().map(({ type, name }) => (type === "task" ? `task/${name}` : name));
  return cursorPages("/api/v1/runs", filter, { ...rest, queue: queueNames }, options);
}

async function stepOf({
  outputMeta,
  ...step
}: ListedStep & Pick<WireRun, "outputMeta">): Promise<ListedStep> {
  return { ...step, output: await restore(step.output, outputMeta, step.outputPresignedUrl) };
}

/**
 * A run's steps, in the order in which they began.
 *
 * @example
 * for await (const step of runs.listSteps(runId, { status: "FAILED" })) console.log(step.name, step.error);
 */
function listSteps(
  run: string | { id: string },
  { status, order, ...range }: ListStepsOptions = {},
  options?: RequestOptions,
): CursorPages<ListedStep> {
  const path = `/api/v1/runs/${idSegment(run)}/steps`;
  return cursorPages(path, range, { status }, options, { parameters: { order }, restore: stepOf });
}

/** Also cancels the run's unfinished descendants. */
function cancel(run: string | { id: string }, options?: RequestOptions): Promise<{ id: string }> {
  return callApi("POST", `/api/v2/runs/${idSegment(run)}/cancel`, options);
}

/** Triggers a new run like the given one. */
async function replay(
  run: string | { id: string },
  { payload, idempotencyKey, ...changes }: ReplayOptions = {},
  options?: RequestOptions,
): Promise<{ id: string }> {
  const path = `/api/v1/runs/${idSegment(run)}/replay`;
  const packet = payload === undefined ? undefined : toPacket(payload);
  const args = { path, payload, idempotencyKey, changes };
  const recording = { kind: "replay", label: "runs.replay", matching: "arguments", args } as const;
  return recordedRequest(callingRun(options?.clientConfig), recording, async (headers) => {
    const json = {
      ...changes,
      ...(await resolveIdempotencyKey(idempotencyKey)),
      payload: packet?.data,
      payloadType: packet?.type,
    };
    return callApi("POST", path, { ...options, headers, json });
  });
}

/** Moves the start of a run that is still delayed. */
async function reschedule(
  run: string | { id: string },
  json: { delay: string | Date },
  options?: RequestOptions,
): Promise<RunDetails> {
  return runOf(await callApi("POST", `/api/v1/runs/${idSegment(run)}/reschedule`, { ...options, json }));
}

/** Ends once the run has, unless `stopOnCompletion` is false. */
function subscribeToRun<Source extends RunSource>(
  run: RunReference<Source>,
  { skipColumns, signal, stopOnCompletion = true }: SubscribeOptions & { stopOnCompletion?: boolean } = {},
): RunSubscription<RealtimeRun<Source>> {
  return subscribe({ runId: idOf(run), skipColumns }, { signal, stopOnCompletion });
}

/** Follows the runs that have all of the tags, from `createdAt` ago (a day at most). It never ends by itself. */
function subscribeToRunsWithTag<Tasks extends AnyTask>(
  tags: OneOrMore<string>,
  filter: { createdAt?: string; skipColumns?: SkippableColumn[] } = {},
  options?: { signal?: AbortSignal },
): RunSubscription<RealtimeRun<Tasks>> {
  return subscribe({ ...filter, tags: [tags].flat() }, options);
}

/** Follows the runs of a batch. It never ends by itself. */
function subscribeToBatch<Tasks extends AnyTask>(
  batchId: string,
  { skipColumns, signal }: SubscribeOptions = {},
): RunSubscription<RealtimeRun<Tasks>> {
  return subscribe({ batchId, skipColumns }, { signal });
}

function fetchStream<Chunk>(runId: string, key: string): Promise<AsyncIterableStream<Chunk>> {
  return readStream(runId, key);
}

export const runs = {
  retrieve,
  poll,
  list,
  listSteps,
  cancel,
  replay,
  bulk,
  reschedule,
  subscribeToRun,
  subscribeToRunsWithTag,
  subscribeToBatch,
  fetchStream,
};
