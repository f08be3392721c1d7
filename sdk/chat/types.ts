import type { InferChatClientData } from "../ai/types.ts";
import type { AnyTask } from "../core/task-types.ts";

type Awaitable<Value> = Value | Promise<Value>;

/** What to save, from `onSessionChange`, to pick a chat up after a reload. */
export interface ChatSession {
  publicAccessToken: string;
  /** Where the last finished turn ended, so that a turn in progress is read again from its start. */
  lastEventId?: string;
  /** The latest message that is not yet answered. */
  activeInputSeq?: number;
  isStreaming?: boolean;
  closed?: boolean;
  closedReason?: string;
}

export interface ChatEndpoint {
  /** `in` for sending; `out` for every read. */
  endpoint: "in" | "out";
  chatId: string;
}

export type TriggerChatHeadersInput = Record<string, string> | Headers | [string, string][];

export interface TriggerChatError {
  phase:
    | "startSession"
    | "accessToken"
    | "send"
    | "stop"
    | "streamSubscribe"
    | "reconnect"
    | "onSessionChange"
    | "onStoreChange";
  chatId: string;
  error: Error;
}

export interface AccessTokenParams {
  chatId: string;
}

export interface StartSessionParams<ClientData = unknown> {
  taskId: string;
  chatId: string;
  clientData: ClientData;
}

export interface TriggerChatTransportOptions<Agent extends AnyTask = AnyTask, Store = unknown> {
  task: Agent["id"];
  /** Tideway's address. Defaults to the one given to `configure`, or `TRIGGER_API_URL`. */
  baseURL?: string | ((context: ChatEndpoint) => string);
  /** Asks your server for a token that reads and writes the chat's session. Called again when one expires. */
  accessToken: string | ((chat: AccessTokenParams) => Awaitable<string>);
  /** Asks your server to create the chat's session; see `chat.createStartSessionAction`. */
  startSession?(
    chat: StartSessionParams<InferChatClientData<Agent>>,
  ): Awaitable<{ publicAccessToken: string }>;
  /** Sent with every message, under the message's own `metadata`. */
  clientData?: InferChatClientData<Agent>;
  headers?: TriggerChatHeadersInput;
  fetch?(url: string, init: RequestInit, context: ChatEndpoint): Promise<Response>;
  /** How long a read may stay silent before it is opened again. Default 120. */
  streamTimeoutSeconds?: number;
  /** Saved state, by chat id. */
  sessions?: Record<string, ChatSession>;
  onSessionChange?(chatId: string, session: ChatSession): unknown;
  onStoreChange?(chatId: string, store: Store): unknown;
  /** Sees every failure, including those that no call rejects with. */
  onError?(event: TriggerChatError): unknown;
}

export interface TriggerChatReconnectOptions {
  chatId: string;
  abortSignal?: AbortSignal | undefined;
  headers?: TriggerChatHeadersInput | undefined;
  /** Whether an abort also stops the agent. Default false, since React aborts on unmount too. */
  stopOnAbort?: boolean;
}

export interface TriggerChatSendMessagesOptions<Message> {
  chatId: string;
  trigger: "submit-message" | "regenerate-message";
  messages: Message[];
  messageId?: string | undefined;
  abortSignal?: AbortSignal | undefined;
  headers?: TriggerChatHeadersInput | undefined;
  /** Spread into the payload on the wire. */
  body?: object | undefined;
  /** The turn's client data. */
  metadata?: unknown;
}
