/** What a chat's agent and its clients say to each other over a session's `.in` and `.out`. */

export const CHAT_SESSION_TYPE = "chat.agent";

export type Header = [name: string, value: string];

export const CONTROL_HEADER = "trigger-control";
/** On `turn-start`, the `.in` record being answered; on `turn-complete`, the last one answered. */
export const INPUT_SEQ_HEADER = "session-in-event-id";
export const ACCESS_TOKEN_HEADER = "public-access-token";
export const CLOSED_HEADER = "session-closed";
export const CLOSED_REASON_HEADER = "session-closed-reason";

/** Ours: tells readers whose answer follows. Official clients skip control records they don't know. */
export const TURN_START = "turn-start";
export const TURN_COMPLETE = "turn-complete";
export const SESSION_CLOSED = "session-closed";

/** Stands for a message that came in the first run's payload, and so has no place on `.in`. */
export const PAYLOAD_MESSAGE_SEQ = -1;

/** A transient data part, so a client that knows nothing of the store leaves it out of messages. */
export const STORE_CHUNK_TYPE = "data-tideway-store";

/** The HTTP header with which an agent proves that no later one has taken its session over. */
export const WRITER_EPOCH_HEADER = "x-tideway-writer-epoch";

/** The HTTP header that ends an SSE read once it has sent the records that exist already. */
export const BACKLOG_ONLY_HEADER = "x-tideway-backlog-only";

export type ChatWirePayload<Message = unknown, ClientData = unknown> = {
  chatId: string;
  trigger?: "submit-message" | "regenerate-message" | "preload" | "close" | "action";
  message?: Message;
  messageId?: string;
  /** Ours, with `regenerate-message`: the user message to answer, which may never have reached the agent. */
  question?: Message;
  metadata?: ClientData;
  sessionId?: string;
  continuation?: boolean;
  previousRunId?: string;
  idleTimeoutInSeconds?: number;
};

export type ChatInput =
  | { kind: "message"; payload: ChatWirePayload }
  /** Stops every message up to `throughSeq`; without it, the one being answered. */
  | { kind: "stop"; message?: string; throughSeq?: number };

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function parseJsonOrUndefined(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Reads a `.in` record's data. Anything that is not a chat input gives `undefined`. */
export function parseChatInput(data: unknown): ChatInput | undefined {
  const value = typeof data === "string" ? parseJsonOrUndefined(data) : data;
  if (!isObject(value)) return undefined;
  const isInput = value.kind === "stop" || (value.kind === "message" && isObject(value.payload));
  return isInput ? (value as ChatInput) : undefined;
}

/** Whether the agent owes this payload a `turn-complete`. */
export function expectsAnswer({ trigger }: { trigger?: unknown }): boolean {
  return trigger === "submit-message" || trigger === "regenerate-message" || trigger === "action";
}

type Headed = { headers?: readonly (readonly [string, string])[] | undefined };

export function headerOf(record: Headed, name: string): string | undefined {
  return record.headers?.find(([candidate]) => candidate === name)?.[1];
}

export function controlOf(record: Headed): string | undefined {
  return headerOf(record, CONTROL_HEADER);
}

export function parseSeq(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

/** The `.in` record that a `turn-start` or `turn-complete` is about. */
export function inputSeqOf(record: Headed): number {
  return parseSeq(headerOf(record, INPUT_SEQ_HEADER)) ?? PAYLOAD_MESSAGE_SEQ;
}

export function turnHeaders(control: typeof TURN_START | typeof TURN_COMPLETE, inputSeq: number): Header[] {
  const headers: Header[] = [[CONTROL_HEADER, control]];
  if (inputSeq !== PAYLOAD_MESSAGE_SEQ) headers.push([INPUT_SEQ_HEADER, String(inputSeq)]);
  return headers;
}

export function closedHeaders(reason: string | undefined): Header[] {
  const headers: Header[] = [[CONTROL_HEADER, SESSION_CLOSED]];
  if (reason !== undefined) headers.push([CLOSED_REASON_HEADER, reason]);
  return headers;
}

/** Added to a `turn-complete`, the last record that its reader waits for, when the turn closed the session. */
export function closingHeaders(reason: string | undefined): Header[] {
  return [[CLOSED_HEADER, "true"], ...closedHeaders(reason).slice(1)];
}
