import type { SpanExporter } from "../../../sdk/tasks/config.ts";
import type { EndedSpan, SpanContext } from "../../../sdk/tasks/span.ts";
import { messageOf } from "../../../shared/failure.ts";
import { MAX_SPANS_PER_UPLOAD, SPAN_FLUSH_INTERVAL_MS } from "../../../shared/limits.ts";
import { untraced } from "./context.ts";

const hrTime = (ms: number): [number, number] => [Math.floor(ms / 1e3), Math.floor((ms % 1e3) * 1e6)];

export interface SpanPlace {
  context: SpanContext;
  parent?: SpanContext;
  from: number;
  kind?: number;
  /** The instrumentation that made it. */
  library?: string;
}

/** Hands an attempt's finished spans to the project's exporters, as `ReadableSpan`s of SDK 1 and 2. */
export class SpanExport {
  readonly #exporters: SpanExporter[];
  readonly #resource: object;
  readonly #onFailure: (reason: string) => void;
  readonly #unsent: object[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  #sending: Promise<unknown> = Promise.resolve();

  constructor(exporters: SpanExporter[], attributes: object, onFailure: (reason: string) => void) {
    this.#exporters = exporters;
    this.#resource = { attributes, getRawAttributes: () => Object.entries(attributes) };
    this.#onFailure = onFailure;
  }

  add(span: EndedSpan, { context, parent, from, kind = 0, library = "tideway" }: SpanPlace): void {
    this.#unsent.push({
      name: span.name,
      kind,
      spanContext: () => context,
      parentSpanContext: parent,
      parentSpanId: parent?.spanId,
      startTime: hrTime(from),
      endTime: hrTime(from + span.durationMs),
      duration: hrTime(span.durationMs),
      ended: true,
      status: span.error === undefined ? { code: 0 } : { code: 2, message: span.error },
      attributes: span.attributes,
      links: span.links,
      events: span.events.map(({ name, at, attributes = {} }) => ({ name, time: hrTime(at), attributes })),
      resource: this.#resource,
      instrumentationScope: { name: library },
      instrumentationLibrary: { name: library },
      droppedAttributesCount: 0,
      droppedEventsCount: 0,
      droppedLinksCount: 0,
    });
    this.#timer ??= setTimeout(() => void this.flush(), SPAN_FLUSH_INTERVAL_MS);
  }

  /** It never rejects. */
  flush(): Promise<unknown> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    while (this.#unsent.length > 0) {
      const spans = this.#unsent.splice(0, MAX_SPANS_PER_UPLOAD);
      const send = (): Promise<unknown> => Promise.all(this.#exporters.map((it) => this.#send(it, spans)));
      this.#sending = this.#sending.then(() => untraced(send));
    }
    return this.#sending;
  }

  #send(exporter: SpanExporter, spans: object[]): Promise<void> {
    return new Promise<void>((resolve, reject) => {
      exporter.export(spans as never, ({ code, error }) =>
        code === 0 ? resolve() : reject(error ?? new Error("it refused them")),
      );
    }).catch((error: unknown) => this.#onFailure(messageOf(error)));
  }
}
