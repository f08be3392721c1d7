/**
 * The spans and token totals of one attempt.
 *
 * A span's id comes from its place in the code, so an attempt that repeats the code after losing its runner gives
 * the same ids, and readers see each span once. A call to a model that is made again is paid for again, so that
 * has a new id, and counts.
 */
import type { ActiveRun } from "../../../sdk/core/run-context.ts";
import { SPAN_KEY } from "../../../sdk/core/trace-context.ts";
import type { TaskDefaults } from "../../../sdk/tasks/config.ts";
import {
  createSpan,
  type EndedSpan,
  type Span,
  type SpanContext,
  type SpanOptions,
} from "../../../sdk/tasks/span.ts";
import { MAX_SPAN_NAME_LENGTH, MAX_SPANS_PER_ATTEMPT, MAX_WAITS_KEPT } from "../../../shared/limits.ts";
import { type ModelCall, modelCallOf, withoutPrompts } from "../../../shared/model-calls.ts";
import type { RunStart } from "../../../shared/runner-protocol.ts";
import { type AttemptTotals, sumUsage } from "../../../shared/token-usage.ts";
import {
  attemptSpanId,
  parseTraceparent,
  type SpanRecord,
  spanIdOf,
  stepSpanId,
  traceIdOf,
} from "../../../shared/trace.ts";
import { type Scope, scopeStorage } from "../journal/open-call.ts";
import { clipMessage, loggable } from "../log-format.ts";
import { contextStorage, ROOT_CONTEXT, withContext } from "./context.ts";
import { SpanExport, type SpanPlace } from "./span-export.ts";
import { SpanUploader } from "./span-uploader.ts";

export interface TraceHost {
  run: ActiveRun;
  start: RunStart;
  config: TaskDefaults;
  startedAt: number;
  scope(): Scope | undefined;
  /** The code is repeating what an attempt did before it lost its runner. */
  isRepeating(): boolean;
  warn(message: string): void;
  onModelCall(call: ModelCall): void;
}

export interface StartOptions extends SpanOptions, Pick<SpanPlace, "library"> {
  parent?: SpanContext;
  isModelCall?: boolean;
}

export class AttemptTrace {
  readonly #host: TraceHost;
  readonly #traceId: string;
  readonly #attemptSpanId: string;
  readonly #export: SpanExport | undefined;
  readonly #occurrences = new Map<string, number>();
  readonly #ownIds = new Set<string>();
  readonly #warnings = new Set<string>();
  readonly #totals: AttemptTotals = {};
  #hasNewTotals = false;
  #uploader: SpanUploader | undefined;
  #isClosed = false;

  constructor(host: TraceHost) {
    const { start, config } = host;
    this.#host = host;
    this.#traceId = traceIdOf(start);
    this.#attemptSpanId = attemptSpanId(start.id, start.attempt);
    const { exporters = [], resource } = config.telemetry ?? {};
    const service = { "service.name": process.env.OTEL_SERVICE_NAME ?? "tideway", ...resource?.attributes };
    if (exporters.length > 0)
      this.#export = new SpanExport(exporters, service, (why) => this.#warn(`An exporter failed: ${why}`));
  }

  get recordsPrompts(): boolean {
    return this.#host.config.telemetry?.recordPrompts === true;
  }

  /** The span that the calling code has made active, unless a step has begun within it. */
  activeSpan(): Span | undefined {
    const store = contextStorage.getStore();
    const span = store?.context.getValue(SPAN_KEY) as Span | undefined;
    const isCurrent = store?.scope?.step === scopeStorage.getStore()?.step;
    return span && isCurrent && this.#ownIds.has(span.spanContext().spanId) ? span : undefined;
  }

  /** The innermost span or step. Undefined in the attempt's own code. */
  innerSpanId(): string | undefined {
    const step = this.#host.scope()?.step;
    return this.activeSpan()?.spanContext().spanId ?? (step && stepSpanId(this.#host.run.id, step.key));
  }

  spanContext(): SpanContext {
    return this.#contextOf(this.innerSpanId() ?? this.#attemptSpanId);
  }

  within<T>(span: Span, work: () => T): T {
    return withContext((contextStorage.getStore()?.context ?? ROOT_CONTEXT).setValue(SPAN_KEY, span), work);
  }

  startSpan(name: string, options: StartOptions = {}): Span {
    const { parent = this.spanContext(), isModelCall, kind, library } = options;
    const isKept = this.#ownIds.size < MAX_SPANS_PER_ATTEMPT;
    if (!isKept) this.#warn(`Only the first ${MAX_SPANS_PER_ATTEMPT} spans of an attempt are kept`);
    const context = isKept ? this.#contextOf(this.#nextId(name, parent, options)) : parent;
    const base = { id: context.spanId, parentId: parent.spanId, attempt: this.#host.run.attempt };
    const span = createSpan(name, { ...options, context }, (ended) => {
      const ai = isModelCall ? modelCallOf(ended.attributes) : undefined;
      if (ai) this.#count(ai);
      if (!isKept) return;
      const attributes = this.recordsPrompts ? ended.attributes : withoutPrompts(ended.attributes);
      const { events, links, error, durationMs } = ended;
      this.#store({
        ...base,
        name: ended.name,
        from,
        to: from + durationMs,
        ai,
        error: error === undefined ? undefined : clipMessage(error),
        attributes: loggable({ ...attributes, ...(links.length > 0 && { links }) }),
        events: events.length > 0 ? storedEvents(events) : undefined,
      });
      if (library || isModelCall || !this.#host.isRepeating())
        this.#export?.add(ended, { context, parent, from, kind, library });
    });
    const from = span.startedAt;
    if (isKept) this.#store({ ...base, name, from });
    return span;
  }

  /** A step has begun to execute. Call what this returns when it has ended. */
  noteStep(key: string, name: string): (error?: string) => void {
    const [id, parent, from] = [stepSpanId(this.#host.run.id, key), this.spanContext(), Date.now()];
    if (this.activeSpan())
      this.#store({
        id,
        parentId: parent.spanId,
        name,
        from,
        attempt: this.#host.run.attempt,
        standsFor: "step",
      });
    return (error) => this.#exportDerived(name, error, { context: this.#contextOf(id), parent, from });
  }

  notePause(ms: number): void {
    const from = Date.now();
    this.#totals.pauses = [...(this.#totals.pauses ?? []), { from, to: from + ms }].slice(-MAX_WAITS_KEPT);
    this.#hasNewTotals = true;
  }

  /** The totals, if they have changed since they were last taken. */
  takeTotals(): AttemptTotals | undefined {
    const totals = this.#hasNewTotals ? { ...this.#totals } : undefined;
    this.#hasNewTotals = false;
    return totals;
  }

  /** For the result, which may overtake a write that is still under way. */
  get totals(): AttemptTotals | undefined {
    return this.#totals.usage || this.#totals.pauses ? this.#totals : undefined;
  }

  /** Undefined if there is nothing to wait for. */
  close(error: string | undefined): Promise<unknown> | undefined {
    const { start, startedAt: from } = this.#host;
    const caller = parseTraceparent(start.traceparent);
    const parent = caller && this.#contextOf(caller.spanId);
    this.#exportDerived(start.task, error, { context: this.#contextOf(this.#attemptSpanId), parent, from });
    this.#isClosed = true;
    return (this.#uploader ?? this.#export) && Promise.all([this.#uploader?.flush(), this.#export?.flush()]);
  }

  #contextOf(spanId: string): SpanContext {
    return { traceId: this.#traceId, spanId, traceFlags: 1 };
  }

  #nextId(name: string, parent: SpanContext, { isModelCall, library }: StartOptions): string {
    const { start } = this.#host;
    const scope = this.#host.scope();
    const place = spanIdOf(
      start.id,
      isModelCall || library ? `attempt ${start.attempt}` : start.countedAttempts,
      scope?.step ? scope.streamScope : (scope?.id ?? ""),
      parent.spanId === this.#attemptSpanId ? "" : parent.spanId,
      name,
    );
    const occurrence = (this.#occurrences.get(place) ?? 0) + 1;
    this.#occurrences.set(place, occurrence);
    const id = spanIdOf(occurrence, place);
    this.#ownIds.add(id);
    return id;
  }

  #count(call: ModelCall): void {
    this.#totals.usage = sumUsage([...(this.#totals.usage ?? []), call]);
    this.#hasNewTotals = true;
    this.#host.onModelCall(call);
  }

  #store(record: SpanRecord): void {
    if (this.#isClosed) return;
    this.#uploader ??= new SpanUploader(this.#host.run, (why) =>
      this.#warn(`Some spans were not stored: ${why}`),
    );
    this.#uploader.add({ ...record, name: clipMessage(String(record.name), MAX_SPAN_NAME_LENGTH - 1) });
  }

  #exportDerived(name: string, error: string | undefined, place: SpanPlace): void {
    const { id, task, attempt } = this.#host.start;
    const attributes = { "tideway.run.id": id, "tideway.task": task, "tideway.attempt": attempt };
    const durationMs = Date.now() - place.from;
    this.#export?.add({ name, attributes, events: [], links: [], error, durationMs }, place);
  }

  #warn(message: string): void {
    if (!this.#warnings.has(message)) this.#host.warn(message);
    this.#warnings.add(message);
  }
}

/** Their attributes share one allowance. */
function storedEvents(events: EndedSpan["events"]): SpanRecord["events"] {
  const details = loggable(
    Object.fromEntries(events.map(({ attributes = {} }, index) => [index, attributes])),
  );
  return events.map(({ name, at }, index) => {
    const attributes = details[index] as Record<string, unknown> | undefined;
    return { name: clipMessage(String(name), MAX_SPAN_NAME_LENGTH - 1), at, attributes };
  });
}
