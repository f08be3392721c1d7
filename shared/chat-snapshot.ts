import { isObject, parseJsonOrUndefined } from "./chat-protocol.ts";

type SavedMessage = { id: string };

/** A chat as it stood after a turn. `state` is private to the agent that wrote it. */
export type ChatSnapshot = {
  messages: SavedMessage[];
  state: Record<string, unknown>;
  /** The turn's `turn-complete` record on `.out`. */
  lastOutEventId?: string | undefined;
  /** The last `.in` record that `messages` accounts for. */
  lastInEventId?: string | undefined;
};

export type Transcript<Message = SavedMessage> = {
  messages: Message[];
  cursors: { lastOutEventId?: string | undefined; lastInEventId?: string | undefined };
  /** Pass it as `before` for the page of earlier messages. */
  nextCursor?: string | undefined;
  /** The value of `chat.store`. */
  store?: unknown;
};

/** Writes the one-document form of version 2, which official agents read as well. */
export function serializeSnapshot(snapshot: ChatSnapshot): string {
  const messages = snapshot.messages.map((message) => ({ id: message.id, final: true, message }));
  return JSON.stringify({ version: 2, ...snapshot, messages });
}

/** Reads versions 1 and 2, and the line-per-message form of version 2 that official agents write. */
export function parseSnapshot(text: string): ChatSnapshot | undefined {
  if (text.startsWith('{"v":2')) {
    const [head, ...entries] = text.split("\n").map(parseJsonOrUndefined);
    return isObject(head) ? assemble(head, entries.map(messageOfEntry)) : undefined;
  }
  const document = parseJsonOrUndefined(text);
  if (!isObject(document) || !Array.isArray(document.messages)) return undefined;
  if (document.version === 1) return assemble(document, document.messages);
  return document.version === 2 ? assemble(document, document.messages.map(messageOfEntry)) : undefined;
}

/** The last `limit` messages ahead of the one named `before`. */
export function pageOfTranscript(
  snapshot: ChatSnapshot,
  { limit, before }: { limit?: number | undefined; before?: string | undefined },
): Transcript {
  const { messages, lastOutEventId, lastInEventId, state } = snapshot;
  const end =
    before === undefined
      ? messages.length
      : Math.max(
          0,
          messages.findIndex(({ id }) => id === before),
        );
  const start = limit ? Math.max(0, end - limit) : 0;
  return {
    messages: messages.slice(start, end),
    cursors: { lastOutEventId, lastInEventId },
    nextCursor: start > 0 ? messages[start]?.id : undefined,
    store: state.store,
  };
}

function messageOfEntry(entry: unknown): unknown {
  return isObject(entry) ? entry.message : undefined;
}

function assemble(head: Record<string, unknown>, messages: unknown[]): ChatSnapshot {
  const { state, lastOutEventId, lastInEventId } = head;
  return {
    messages: messages.filter(
      (message): message is SavedMessage => isObject(message) && typeof message.id === "string",
    ),
    state: isObject(state) ? state : {},
    lastOutEventId: typeof lastOutEventId === "string" ? lastOutEventId : undefined,
    lastInEventId: typeof lastInEventId === "string" ? lastInEventId : undefined,
  };
}
