/** Hears of the AI SDK's calls without importing it: as a global integration, and through the bundler's wrappers. */
import { findAttempt } from "../attempt.ts";
import { type ModelName, type ModelResult, type ModelSpan, startModelSpan } from "./model-span.ts";
import { tracedModel } from "./traced-model.ts";

/** The bundler's wrappers pass each call's options through the function that is kept here. */
export const PREPARE_KEY = "tideway.prepareAiCall";

interface CallEvent extends ModelName, ModelResult {
  callId?: string;
  embedCallId?: string;
  model?: ModelName;
  messages?: unknown;
  promptMessages?: unknown;
  error?: unknown;
  performance?: { timeToFirstOutputMs?: number };
}

interface CallOptions {
  model?: string | ModelName;
  prepareStep?: (step: unknown) => CallOptions | undefined | Promise<CallOptions | undefined>;
  telemetry?: { integrations?: object };
  experimental_telemetry?: { integrations?: object };
}

type Provider = Record<"languageModel" | "embeddingModel" | "textEmbeddingModel", (id: string) => ModelName>;

const OPEN_CALLS = Symbol("open calls");
const STEP_START = Symbol("step start");
const watched = new WeakSet<object>();
let hasWrappers = false;

const openCalls = (): Map<unknown, ModelSpan | undefined> | undefined =>
  findAttempt()?.resource(OPEN_CALLS, () => new Map<unknown, ModelSpan | undefined>());

function begin(operation: "chat" | "embeddings", event: CallEvent): void {
  const id = event.embedCallId ?? event.callId;
  openCalls()?.get(id)?.fail("The call was made again");
  openCalls()?.set(id, startModelSpan(operation, event, event.messages ?? event.promptMessages));
}

function take({ embedCallId, callId }: CallEvent): ModelSpan | undefined {
  const span = openCalls()?.get(embedCallId ?? callId);
  openCalls()?.delete(embedCallId ?? callId);
  return span;
}

function finish(event: CallEvent): void {
  take(event)?.finish({
    ...event,
    msToFirstChunk: event.performance?.timeToFirstOutputMs ?? event.msToFirstChunk,
  });
}

/** Version 6 names no call. It is heard this way only where the runner did not bundle the code, as in a Worker. */
function stepOfVersion6({ callId }: CallEvent): { startedAt?: number } | undefined {
  return callId === undefined && !hasWrappers ? findAttempt()?.resource(STEP_START, () => ({})) : undefined;
}

const integration = {
  onLanguageModelCallStart: (event: CallEvent): void => begin("chat", event),
  onObjectStepStart: (event: CallEvent): void => begin("chat", event),
  onEmbedStart: (event: CallEvent): void => begin("embeddings", event),
  onLanguageModelCallEnd: finish,
  onObjectStepEnd: finish,
  onEmbedEnd: finish,
  onError: (event: CallEvent): void => take(event)?.fail(event.error),
  onAbort: (event: CallEvent): void => take(event)?.fail("The call was aborted"),
  onStepStart: (event: CallEvent): void =>
    void Object.assign(stepOfVersion6(event) ?? {}, { startedAt: Date.now() }),
  onStepFinish(event: CallEvent): void {
    const step = stepOfVersion6(event);
    if (step) startModelSpan("chat", event.model ?? {}, undefined, step.startedAt)?.finish(event);
  },
};

/** A call's own integrations replace the global ones. */
function withIntegration(options: CallOptions): CallOptions {
  const key = options.telemetry ? "telemetry" : "experimental_telemetry";
  const own = options[key]?.integrations;
  if (!own) return options;
  return { ...options, [key]: { ...options[key], integrations: [...new Set([own, integration].flat())] } };
}

function withTracedModel(options: CallOptions, resolve: (id: string) => ModelName): CallOptions {
  const { model, prepareStep } = options;
  const prepared = { ...options };
  if (model && !watched.has(Object(model) as object)) {
    prepared.model = tracedModel(typeof model === "string" ? resolve(model) : model);
    watched.add(prepared.model);
  }
  if (prepareStep)
    prepared.prepareStep = async (step) => withTracedModel((await prepareStep(step)) ?? {}, resolve);
  return prepared;
}

function prepare(options: CallOptions, name: string, major: number, gateway: Provider): CallOptions {
  if (major >= 7) return withIntegration(options);
  hasWrappers = true;
  const provider = (Reflect.get(globalThis, "AI_SDK_DEFAULT_PROVIDER") as Provider | undefined) ?? gateway;
  const embedding = major === 5 ? "textEmbeddingModel" : "embeddingModel";
  return withTracedModel(options, (id) =>
    provider[name.startsWith("embed") ? embedding : "languageModel"](id),
  );
}

export function watchAiSdk(): void {
  const key = Symbol.for(PREPARE_KEY);
  if (key in globalThis) return;
  Reflect.set(globalThis, key, prepare);
  ((globalThis as { AI_SDK_TELEMETRY_INTEGRATIONS?: object[] }).AI_SDK_TELEMETRY_INTEGRATIONS ??= []).push(
    integration,
  );
}
