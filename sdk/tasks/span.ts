import { messageOf } from "../../shared/failure.ts";

type Attributes = Record<string, unknown>;
/** Milliseconds since 1970, a date, or seconds and nanoseconds. */
type Time = number | Date | [number, number];

export interface SpanContext {
  traceId: string;
  spanId: string;
  traceFlags: number;
}

interface Link {
  context: SpanContext;
  attributes?: Attributes;
}

/** A timed piece of work, with the methods of an OpenTelemetry span. */
export interface Span {
  spanContext(): SpanContext;
  setAttribute(key: string, value: unknown): this;
  setAttributes(attributes: Attributes): this;
  addEvent(name: string, attributesOrTime?: Attributes | Time, time?: Time): this;
  addLink(link: Link): this;
  addLinks(links: Link[]): this;
  /** The codes are 0 for unset, 1 for success and 2 for an error. */
  setStatus(status: { code: number; message?: string }): this;
  updateName(name: string): this;
  isRecording(): boolean;
  recordException(error: unknown, time?: Time): void;
  end(time?: Time): void;
}

export interface SpanOptions {
  attributes?: Attributes;
  links?: Link[];
  startTime?: Time;
  /** OpenTelemetry's `SpanKind`. */
  kind?: number;
}

export interface EndedSpan {
  name: string;
  attributes: Attributes;
  events: { name: string; at: number; attributes?: Attributes }[];
  links: Link[];
  error?: string;
  durationMs: number;
}

/** Of events, and of links. OpenTelemetry's default. */
const MAX_KEPT = 128;
const STATUS_ERROR = 2;

const isTime = (value: unknown): value is Time =>
  typeof value === "number" || value instanceof Date || Array.isArray(value);

function toMs(time: Time = Date.now()): number {
  if (Array.isArray(time)) return time[0] * 1e3 + time[1] / 1e6;
  // OpenTelemetry also takes a reading of `performance.now()`.
  return typeof time === "number" && time <= performance.now() ? performance.timeOrigin + time : Number(time);
}

const randomHex = (bytes: number): string =>
  Array.from(crypto.getRandomValues(new Uint8Array(bytes)), (n) => n.toString(16).padStart(2, "0")).join("");

/** `onEnd` is called once, and the span ignores every change after it. */
export function createSpan(
  name: string,
  options: SpanOptions & { context?: SpanContext },
  onEnd: (span: EndedSpan) => void,
): Span & { startedAt: number } {
  const startedAt = toMs(options.startTime);
  const context = options.context ?? { traceId: randomHex(16), spanId: randomHex(8), traceFlags: 1 };
  const data: Omit<EndedSpan, "durationMs"> = { name, attributes: {}, events: [], links: [] };
  let hasEnded = false;
  const change = (apply: () => unknown): Span => {
    if (!hasEnded) apply();
    return span;
  };
  const span: Span = {
    spanContext: () => context,
    setAttribute: (key, value) => span.setAttributes({ [key]: value }),
    setAttributes: (more) =>
      change(() => {
        for (const [key, value] of Object.entries(more ?? {}))
          if (value !== undefined) data.attributes[key] = value;
      }),
    addEvent(event, second, time) {
      const detail = isTime(second) ? { at: toMs(second) } : { at: toMs(time), attributes: second };
      return change(() => data.events.length < MAX_KEPT && data.events.push({ name: event, ...detail }));
    },
    addLink: (link) => span.addLinks([link]),
    addLinks: (links) => change(() => (data.links = [...data.links, ...links].slice(0, MAX_KEPT))),
    setStatus: ({ code, message }) =>
      change(() => {
        if (code === STATUS_ERROR) data.error = message ?? data.error ?? "The span's status is an error";
        else if (code) data.error = undefined;
      }),
    updateName: (newName) => change(() => (data.name = newName)),
    isRecording: () => !hasEnded,
    recordException(error, time) {
      const { name: type, stack } = Object(error) as Partial<Error>;
      const message = messageOf(error);
      span.addEvent(
        "exception",
        { "exception.type": type, "exception.message": message, "exception.stacktrace": stack },
        time,
      );
      change(() => (data.error = message));
    },
    end(time) {
      if (hasEnded) return;
      hasEnded = true;
      onEnd({ ...data, durationMs: toMs(time) - startedAt });
    },
  };
  return Object.assign(span.setAttributes(options.attributes ?? {}).addLinks(options.links ?? []), {
    startedAt,
  });
}
