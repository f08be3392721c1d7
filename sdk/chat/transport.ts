/**
 * The browser's side of a chat.
 *
 * A message is appended to the session's `.in`. Its answer arrives on `.out`, which all turns share.
 * `chat-client.ts` makes the calls, `chat-state.ts` remembers which messages are unanswered, `read-answer.ts`
 * reads one answer with the help of `turn-filter.ts`, and `load-chat.ts` restores a chat after a reload.
 */
import type { ChatTransport, UIMessage, UIMessageChunk } from "ai";
import { randomText } from "../../shared/ids.ts";
import type { InferChatUIMessage } from "../ai/types.ts";
import { type Refusals, withRefusals } from "../core/unsupported.ts";
import type { AnyTask } from "../core/task-types.ts";
import { normalizeBaseURL } from "./base-url.ts";
import { ChatClient } from "./chat-client.ts";
import { loadChat } from "./load-chat.ts";
import { readAnswer } from "./read-answer.ts";
import type {
  ChatSession,
  TriggerChatReconnectOptions,
  TriggerChatSendMessagesOptions,
  TriggerChatTransportOptions,
} from "./types.ts";
import { payloadOf } from "./wire-message.ts";

export type { InferChatClientData, InferChatUIMessage } from "../ai/types.ts";
export { RunChatTransport } from "./run-transport.ts";
export type * from "./run-types.ts";
export { AnswerWithdrawnError } from "./shown-answer.ts";
export type * from "./types.ts";

const USE_RUN_TRANSPORT = "To trigger a task for each message, use RunChatTransport.";

const SUPERSEDED_OPTIONS = {
  payloadMapper: USE_RUN_TRANSPORT,
  triggerOptions: USE_RUN_TRANSPORT,
  runStore: USE_RUN_TRANSPORT,
  onTriggeredRun: USE_RUN_TRANSPORT,
  stream: USE_RUN_TRANSPORT,
  streamBaseURL: "Give baseURL a function.",
  headStart: "Call preload to have the run ready.",
  multiTab: "Each tab reads the answers to its own messages.",
  watch: "Read sessions.open(chatId).out instead.",
  onEvent: "Use onError and onSessionChange.",
};

/** Methods of the official transport that this one lacks. */
const SUPERSEDED_METHODS: Refusals = [
  [["start"], "Call preload."],
  [["sendAction", "sendPendingMessage"], "Send a message: one sent mid-turn is answered next."],
  [["clearSupersedeGate"], "Call stopGeneration."],
  [["seedResumeCursor"], "Call loadMessages."],
  [["sessionStatus", "sessionClosedReason"], "Call getSession."],
  [
    ["setClientData", "setAccessToken", "setStartSession", "setFetch", "setOnSessionChange", "setOnEvent"],
    "Call setOptions.",
  ],
  [
    [
      "isReadOnly",
      "hasClaim",
      "broadcastMessages",
      "addReadOnlyListener",
      "removeReadOnlyListener",
      "addMessagesListener",
      "removeMessagesListener",
    ],
    SUPERSEDED_OPTIONS.multiTab,
  ],
];

function check(options: TriggerChatTransportOptions): TriggerChatTransportOptions {
  for (const [name, advice] of Object.entries(SUPERSEDED_OPTIONS)) {
    if (Reflect.get(options, name))
      throw new TypeError(`Tideway's chat transport does not support "${name}". ${advice}`);
  }
  if (typeof options.baseURL === "string") normalizeBaseURL(options.baseURL);
  return options;
}

/**
 * Connects the AI SDK's `useChat` to a `chat.agent`.
 *
 * @example
 * useChat({ transport: new TriggerChatTransport({ task: "support", baseURL, accessToken, startSession }) });
 */
export class TriggerChatTransport<Agent extends AnyTask = AnyTask, Store = unknown>
  implements ChatTransport<UIMessage>
{
  #options: TriggerChatTransportOptions;
  readonly #loads = new Map<string, Promise<UIMessage[]>>();
  readonly #clients = new Map<string, ChatClient>();

  constructor(options: TriggerChatTransportOptions<Agent, Store>) {
    this.#options = check(options as TriggerChatTransportOptions);
    for (const [chatId, session] of Object.entries(options.sessions ?? {}))
      this.#client(chatId).state.restore(session);
  }

  /** Replaces the options for later calls. `sessions` is read only by the constructor. */
  setOptions(options: TriggerChatTransportOptions<Agent, Store>): void {
    this.#options = check(options as TriggerChatTransportOptions);
  }

  sendMessages = async (
    options: TriggerChatSendMessagesOptions<UIMessage>,
  ): Promise<ReadableStream<UIMessageChunk>> => {
    const { chatId, abortSignal: signal, headers } = options;
    const client = this.#client(chatId);
    const { state } = client;
    signal?.throwIfAborted();
    const payload = payloadOf(options, this.#options.clientData);
    await client.ensureStarted();
    // Noted first: by the time that the append returns, another read may have moved past our answer.
    const { boundarySeq } = state;
    // Not abortable: only once we know the message's number can we be sure of stopping it.
    const { seq, settledSeq = -1 } = await client
      .append({ kind: "message", payload }, randomText(24), headers)
      .catch((error) => Promise.reject(client.report("send", error)));
    const ahead = state.unanswered;
    state.unanswered = [...ahead, seq];
    client.publishState();
    const afterSeq = state.boundarySeq === undefined ? undefined : boundarySeq;
    const read = { afterSeq, inputSeq: seq, ahead, settledSeq, includesEarlier: false, signal, headers };
    return readAnswer(client, read, () => signal?.aborted && void this.#stop(client, seq));
  };

  /** Reads the turn in progress from its start. Gives null when there is none. */
  reconnectToStream = async (
    options: TriggerChatReconnectOptions,
  ): Promise<ReadableStream<UIMessageChunk> | null> => {
    const { chatId, abortSignal: signal, headers, stopOnAbort } = options;
    const client = this.#client(chatId);
    const { state } = client;
    if (state.token === undefined || !state.isStreaming || state.reads.size > 0) return null;
    const read = {
      afterSeq: state.boundarySeq,
      inputSeq: state.activeInputSeq,
      ahead: [],
      settledSeq: -1,
      includesEarlier: true,
      signal,
      headers,
    };
    return readAnswer(client, read, () => stopOnAbort && signal?.aborted && void this.stopGeneration(chatId));
  };

  /** Stops the agent, also after a reload. Tells whether the stop was delivered. */
  stopGeneration = async (chatId: string): Promise<boolean> => {
    const client = this.#client(chatId);
    if (client.state.token === undefined) return false;
    const stopping = this.#stop(client, client.state.unanswered.at(-1));
    for (const read of client.state.reads) read.abort();
    return stopping;
  };

  /** Starts the chat's run ahead of its first message. */
  preload = (chatId: string): Promise<void> => this.#client(chatId).ensureStarted();

  /** The chat so far, for `useChat({ messages, resume: true })`. It needs no saved state. */
  loadMessages = (chatId: string): Promise<InferChatUIMessage<Agent>[]> => {
    const client = this.#client(chatId);
    // React's strict mode asks twice, and a second load that ended late would undo newer state.
    const loading =
      this.#loads.get(chatId) ??
      loadChat(client)
        .catch((error) => Promise.reject(client.report("reconnect", error)))
        .finally(() => this.#loads.delete(chatId));
    this.#loads.set(chatId, loading);
    return loading as Promise<InferChatUIMessage<Agent>[]>;
  };

  /** The latest value of the agent's `chat.store` that this transport has seen. */
  getStore = (chatId: string): Store | undefined =>
    this.#clients.get(chatId)?.state.store?.value as Store | undefined;

  getSession = (chatId: string): ChatSession | undefined => this.#clients.get(chatId)?.state.toSaved();

  setSession(chatId: string, session: ChatSession): void {
    const client = this.#client(chatId);
    client.state.restore(session);
    client.publishState();
  }

  /** Ends every read. The agents go on. */
  close = (): void => {
    for (const { state } of this.#clients.values()) for (const read of state.reads) read.abort();
  };

  dispose = this.close;

  async #stop(client: ChatClient, throughSeq: number | undefined): Promise<boolean> {
    const { state } = client;
    state.stoppedThroughSeq = Math.max(state.stoppedThroughSeq, throughSeq ?? -1);
    state.mayBeStreaming = false;
    client.publishState();
    // `stop()` and `stopGeneration` are often called together. With one part id they make one record.
    const partId = throughSeq === undefined ? randomText(24) : `stop-${throughSeq}`;
    try {
      await client.append({ kind: "stop", throughSeq }, partId);
      return true;
    } catch (error) {
      client.report("stop", error);
      return false;
    }
  }

  #client(chatId: string): ChatClient {
    const client = this.#clients.get(chatId) ?? new ChatClient(chatId, () => this.#options);
    this.#clients.set(chatId, client);
    return client;
  }
}

withRefusals("transport", TriggerChatTransport.prototype, SUPERSEDED_METHODS);

export function createChatTransport<Agent extends AnyTask = AnyTask, Store = unknown>(
  options: TriggerChatTransportOptions<Agent, Store>,
): TriggerChatTransport<Agent, Store> {
  return new TriggerChatTransport(options);
}
