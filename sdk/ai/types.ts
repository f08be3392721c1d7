import type {
  FinishReason,
  InferUIMessageChunk,
  InferUITools,
  LanguageModel,
  LanguageModelUsage,
  ModelMessage,
  SystemModelMessage,
  streamText,
  ToolSet,
  UIDataTypes,
  UIMessage,
  UIMessageStreamOptions,
} from "ai";
import type { ChatWirePayload } from "../../shared/chat-protocol.ts";
import type { TaskRunContext } from "../tasks/context.ts";
import type { Task } from "../tasks/task.ts";

type Awaitable<Value> = Value | Promise<Value>;

/** Either the AI SDK's own signature, or the same with the prompt and the model left to the agent. */
export type ChatStreamText = typeof streamText &
  ((
    options?: Partial<Omit<Parameters<typeof streamText>[0], "prompt" | "messages">>,
  ) => ReturnType<typeof streamText>);

export type Instructions = string | SystemModelMessage | SystemModelMessage[];

export type SetChatPromptOptions = { providerOptions?: SystemModelMessage["providerOptions"] };

/** What an agent, or a call of `chat.toStreamTextOptions`, gives to the model call. */
export type ModelDefaults = {
  /** Used unless `chat.prompt.set` has set one. */
  system?: Instructions;
  /** Looks up the `model` of the chat's prompt. */
  registry?: { languageModel(id: never): LanguageModel };
  systemProviderOptions?: SystemModelMessage["providerOptions"];
  /** Short for `systemProviderOptions: { anthropic: { cacheControl } }`. */
  cacheControl?: { type: "ephemeral"; ttl?: "5m" | "1h" };
};

/** The agent sets message ids and captures the response itself, so those options are left out. */
export type ChatUIMessageStreamOptions<Message extends UIMessage = UIMessage> = Omit<
  UIMessageStreamOptions<Message>,
  "originalMessages" | "onEnd" | "onFinish"
>;

export type ChatWriter<Message extends UIMessage = UIMessage> = {
  write(chunk: InferUIMessageChunk<Message>): void;
  merge(stream: ReadableStream<InferUIMessageChunk<Message>>): void;
};

export type ChatEvent<ClientData = unknown> = {
  ctx: TaskRunContext;
  chatId: string;
  sessionId: string;
  runId: string;
  /** A token that reads and writes this chat's session. */
  chatAccessToken: string;
  clientData: ClientData;
  /** Whether this run took over from an earlier one. */
  continuation: boolean;
  previousRunId: string | undefined;
  /** Whether this run started before the chat's first message. */
  preloaded: boolean;
};

type History<Message extends UIMessage> = {
  /** Counts from 0 over the whole chat, across runs. */
  turn: number;
  messages: ModelMessage[];
  uiMessages: Message[];
};

export type PreloadEvent<
  Message extends UIMessage = UIMessage,
  ClientData = unknown,
> = ChatEvent<ClientData> & {
  writer: ChatWriter<Message>;
};

export type TurnStartEvent<Message extends UIMessage = UIMessage, ClientData = unknown> = PreloadEvent<
  Message,
  ClientData
> &
  History<Message>;

export type TurnCompleteEvent<
  Message extends UIMessage = UIMessage,
  ClientData = unknown,
> = ChatEvent<ClientData> &
  History<Message> & {
    newMessages: ModelMessage[];
    /** The messages that this turn added or changed; store them by id. */
    newUIMessages: Message[];
    responseMessage: Message | undefined;
    /** The response before the parts that a stop left unfinished were tidied. */
    rawResponseMessage: Message | undefined;
    /** The turn's last record on `.out`; unset until the turn has completed. */
    lastEventId: string | undefined;
    stopped: boolean;
    usage: LanguageModelUsage | undefined;
    totalUsage: TokenTotals;
    finishReason: FinishReason | undefined;
    error: unknown;
  };

export type TokenTotals = { inputTokens: number; outputTokens: number; totalTokens: number };

export type ChatSuspendEvent<
  Message extends UIMessage = UIMessage,
  ClientData = unknown,
> = ChatEvent<ClientData> & ({ phase: "preload" } | ({ phase: "turn" } & History<Message>));

export type CompactionEvent<
  Message extends UIMessage = UIMessage,
  ClientData = unknown,
> = ChatEvent<ClientData> &
  History<Message> & {
    usage: LanguageModelUsage | undefined;
    totalUsage: TokenTotals;
    totalTokens: number | undefined;
    inputTokens: number | undefined;
    outputTokens: number | undefined;
  };

export type SummaryEvent<Message extends UIMessage = UIMessage, ClientData = unknown> = CompactionEvent<
  Message,
  ClientData
> & {
  summary: string;
  modelMessages: ModelMessage[];
};

export type CompactionOptions<Message extends UIMessage = UIMessage, ClientData = unknown> = {
  shouldCompact(event: CompactionEvent<Message, ClientData>): Awaitable<boolean>;
  summarize(event: CompactionEvent<Message, ClientData>): Awaitable<string>;
  /** What the user sees afterwards. Default: every message. */
  compactUIMessages?(event: SummaryEvent<Message, ClientData>): Awaitable<Message[]>;
  /** What the model sees afterwards. Default: the summary alone. */
  compactModelMessages?(event: SummaryEvent<Message, ClientData>): Awaitable<ModelMessage[]>;
};

type RequestEvent<ClientData> = ChatEvent<ClientData> & {
  turn: number;
  trigger: "submit-message" | "regenerate-message";
};

export type ValidateMessagesEvent<
  Message extends UIMessage = UIMessage,
  ClientData = unknown,
> = RequestEvent<ClientData> & {
  /** What the client sent. An assistant message holds only its answers to tool calls. */
  messages: Message[];
};

export type HydrateMessagesEvent<
  ClientData = unknown,
  Message extends UIMessage = UIMessage,
> = RequestEvent<ClientData> & {
  /** What `onValidateMessages` let through. Empty for a regeneration. */
  incomingMessages: Message[];
  /** The agent's own history before this turn. */
  previousMessages: Message[];
};

export type ChatHookEvents<Message extends UIMessage = UIMessage, ClientData = unknown> = {
  onBoot: ChatEvent<ClientData>;
  onPreload: PreloadEvent<Message, ClientData>;
  onChatStart: TurnStartEvent<Message, ClientData>;
  onTurnStart: TurnStartEvent<Message, ClientData>;
  onBeforeTurnComplete: TurnCompleteEvent<Message, ClientData> & { writer: ChatWriter<Message> };
  onTurnComplete: TurnCompleteEvent<Message, ClientData>;
  onCompacted: SummaryEvent<Message, ClientData> & { messageCount: number; writer: ChatWriter<Message> };
  onChatSuspend: ChatSuspendEvent<Message, ClientData>;
  onChatResume: ChatSuspendEvent<Message, ClientData>;
};

export type ChatHookName = keyof ChatHookEvents;

export type ChatHooks<Message extends UIMessage = UIMessage, ClientData = unknown> = {
  [Name in ChatHookName]: (event: ChatHookEvents<Message, ClientData>[Name]) => Awaitable<unknown>;
};

export type ChatRunEvent<
  Message extends UIMessage = UIMessage,
  ClientData = unknown,
  Tools extends ToolSet = ToolSet,
> = ChatEvent<ClientData> &
  History<Message> & {
    trigger: "submit-message" | "regenerate-message";
    messageId: string | undefined;
    tools: Tools;
    /** The AI SDK's `streamText`, with this turn's messages, tools, signal and injections filled in. */
    streamText: ChatStreamText;
    /** Aborts when either of the next two does. */
    signal: AbortSignal;
    stopSignal: AbortSignal;
    cancelSignal: AbortSignal;
    previousTurnUsage: LanguageModelUsage | undefined;
    totalUsage: TokenTotals;
  };

/** What a chat agent has beyond the options of a task. */
export type ChatBehavior<
  Message extends UIMessage = UIMessage,
  ClientData = unknown,
  Tools extends ToolSet = ToolSet,
> = Partial<ChatHooks<Message, ClientData>> &
  ModelDefaults & {
    /** Answers one turn. A `streamText` result or a stream of chunks that it returns is sent to the client. */
    run(event: ChatRunEvent<Message, ClientData, Tools>): unknown;
    /** Gives the messages to accept in place of those sent. Throwing fails the turn, and keeps them out. */
    onValidateMessages?: (event: ValidateMessagesEvent<Message, ClientData>) => Awaitable<Message[]>;
    /** Gives the whole history for this turn, its new message included, from your own storage. */
    hydrateMessages?: (event: HydrateMessagesEvent<ClientData, Message>) => Awaitable<Message[]>;
    tools?: Tools | ((event: ChatEvent<ClientData> & { turn: number }) => Awaitable<Tools>);
    compaction?: CompactionOptions<Message, ClientData>;
    uiMessageStreamOptions?: ChatUIMessageStreamOptions<Message>;
    /** Turns after which the run ends and the next message starts a new one. Default 100. */
    maxTurns?: number;
    /** How long to stay awake after a turn before suspending. Default 30. */
    idleTimeoutInSeconds?: number;
    /** How long to stay suspended before the run ends. Default "1h". */
    turnTimeout?: string;
    preloadIdleTimeoutInSeconds?: number;
    preloadTimeout?: string;
    /** End a preloaded run that gets no message instead of suspending it. */
    exitAfterPreloadIdle?: boolean;
    /** Default "1h". */
    chatAccessTokenTTL?: string;
  };

declare const chatTypes: unique symbol;

export type ChatAgent<
  Id extends string = string,
  Message extends UIMessage = UIMessage,
  ClientDataInput = unknown,
> = Task<Id, ChatWirePayload<Message, ClientDataInput>, void> & {
  readonly [chatTypes]?: { message: Message; clientData: ClientDataInput };
};

export type InferChatUIMessage<Agent> = Agent extends {
  readonly [chatTypes]?: { message: infer Message extends UIMessage };
}
  ? Message
  : UIMessage;

export type InferChatUIMessageFromTools<Tools extends ToolSet> = UIMessage<
  unknown,
  UIDataTypes,
  InferUITools<Tools>
>;

export type InferChatClientData<Agent> = Agent extends {
  readonly [chatTypes]?: { clientData: infer ClientData };
}
  ? ClientData
  : unknown;
