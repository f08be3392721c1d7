import type { UIMessage } from "ai";
import type { RequestOptions } from "../core/http.ts";
import type { TriggerOptions } from "../core/task-types.ts";
import type { AccessTokenParams, TriggerChatHeadersInput } from "./types.ts";

type Awaitable<Value> = Value | Promise<Value>;

/** What the task receives, unless `payloadMapper` shapes it. */
export interface TriggerChatTransportPayload<Message extends UIMessage = UIMessage> {
  chatId: string;
  trigger: "submit-message" | "regenerate-message";
  messageId: string | undefined;
  messages: Message[];
  /** From the options of `sendMessage`. */
  request: { headers?: Record<string, string>; body?: object; metadata?: unknown };
}

export interface TriggerChatTransportRequest<Message extends UIMessage = UIMessage>
  extends TriggerChatTransportPayload<Message> {
  abortSignal: AbortSignal | undefined;
}

/** The run that is answering a chat. */
export interface TriggerChatRunState {
  chatId: string;
  runId: string;
  /** Reads this run alone. */
  publicAccessToken: string;
  streamKey: string;
  /** The last chunk read. */
  lastEventId: string | undefined;
  isActive: boolean;
  /** The id that the page shows the answer under, which a retry and a reload must keep. */
  messageId?: string;
}

export interface TriggerChatRunStore {
  get(chatId: string): Awaitable<TriggerChatRunState | null | undefined>;
  set(state: TriggerChatRunState): unknown;
  delete(chatId: string): unknown;
}

export interface RunChatError {
  phase:
    | "payloadMapper"
    | "triggerOptions"
    | "triggerTask"
    | "streamSubscribe"
    | "onTriggeredRun"
    | "consumeTrackingStream"
    | "reconnect";
  chatId: string;
  /** Unset before there is a run. */
  runId: string | undefined;
  error: Error;
}

export interface RunChatTransportOptions<Message extends UIMessage = UIMessage, Payload = unknown> {
  task: string;
  /** The stream of UI message chunks that the task writes: its key or its definition. Default "default". */
  stream?: string | { id: string };
  /** A token that may trigger the task. A function is called for each message. */
  accessToken: string | ((chat: AccessTokenParams) => Awaitable<string>);
  /** Tideway's address. Defaults to the one given to `configure`, or `TRIGGER_API_URL`. */
  baseURL?: string;
  /** Passed to the task in `request.headers`, under each message's own. */
  headers?: TriggerChatHeadersInput;
  /** Fails a read that gets no chunk for this long: 1 to 600. Without it, a read lasts as long as the run. */
  timeoutInSeconds?: number;
  /** How the trigger is retried. */
  requestOptions?: Pick<RequestOptions, "retry">;
  payloadMapper?(request: TriggerChatTransportRequest<Message>): Awaitable<Payload>;
  triggerOptions?:
    | TriggerOptions
    | ((request: TriggerChatTransportRequest<Message>) => Awaitable<TriggerOptions | undefined>);
  /** Where each chat's run is kept for `resume`. Default: in memory, which a reload empties. */
  runStore?: TriggerChatRunStore;
  onTriggeredRun?(state: TriggerChatRunState): unknown;
  /** Sees every failure, including those that no call rejects with. */
  onError?(event: RunChatError): unknown;
}
