import type { ToolSet, UIMessage } from "ai";
import type { ChatWirePayload } from "../../shared/chat-protocol.ts";
import { parseDuration } from "../../shared/durations.ts";
import { MAX_SESSION_IDLE_SECONDS } from "../../shared/limits.ts";
import type { InitOutput } from "../tasks/hook-types.ts";
import { parserFor, type SchemaInput, type SchemaOutput, type TaskSchema } from "../tasks/schema.ts";
import { type TaskOptions, task } from "../tasks/task.ts";
import type { AgentDefinition } from "./live-chat.ts";
import { runChat } from "./turn-loop.ts";
import type {
  ChatAgent,
  ChatBehavior,
  ChatHookName,
  ChatHooks,
  ChatUIMessageStreamOptions,
} from "./types.ts";

type ClientData<Schema> = Schema extends TaskSchema ? SchemaOutput<Schema> : unknown;
type ClientDataInput<Schema> = Schema extends TaskSchema ? SchemaInput<Schema> : unknown;

export type ChatAgentOptions<
  Id extends string = string,
  Message extends UIMessage = UIMessage,
  Schema extends TaskSchema | undefined = undefined,
  Tools extends ToolSet = ToolSet,
> = Omit<TaskOptions<Id, ChatWirePayload, void, InitOutput>, "run" | "retry" | "triggerSource"> &
  ChatBehavior<Message, ClientData<NoInfer<Schema>>, Tools> & { clientDataSchema?: Schema };

/** Each method gives a new builder, so one can be the start of several agents. */
export type ChatBuilder<
  Message extends UIMessage = UIMessage,
  Schema extends TaskSchema | undefined = undefined,
> = {
  [Name in ChatHookName]: (
    hook: ChatHooks<Message, ClientData<Schema>>[Name],
  ) => ChatBuilder<Message, Schema>;
} & {
  withUIMessage: <Custom extends UIMessage = UIMessage>(config?: {
    streamOptions?: ChatUIMessageStreamOptions<Custom>;
  }) => ChatBuilder<Custom, Schema>;
  withClientData: <Custom extends TaskSchema>(config: { schema: Custom }) => ChatBuilder<Message, Custom>;
  agent: <Id extends string, Own extends TaskSchema | undefined = Schema, Tools extends ToolSet = ToolSet>(
    options: ChatAgentOptions<Id, Message, Own, Tools>,
  ) => ChatAgent<Id, Message, ClientDataInput<Own>>;
};

interface Built {
  hooks: Partial<ChatHooks>[];
  schema?: TaskSchema;
  streamOptions?: ChatUIMessageStreamOptions;
}

const HOOK_NAMES: ChatHookName[] = [
  "onBoot",
  "onPreload",
  "onChatStart",
  "onTurnStart",
  "onBeforeTurnComplete",
  "onTurnComplete",
  "onCompacted",
  "onChatSuspend",
  "onChatResume",
];

/** Options of the official `chat.agent` that Tideway lacks. They are refused, or they would seem to work. */
const UNSUPPORTED_OPTIONS = {
  actionSchema: "Send a message with clientData, and act on it in onTurnStart.",
  onAction: "Send a message with clientData, and act on it in onTurnStart.",
  channels: "Receive the webhook in your own app, and send it with sessions.open(chatId).in.send.",
  events: "Receive the webhook in your own app, and send it with sessions.open(chatId).in.send.",
  onRecoveryBoot: "Tideway resumes an unfinished answer itself; use onBoot for your own state.",
  oomMachine: "Set machine.",
  pendingMessages: "A message sent mid-turn is answered next; chat.inject adds to a turn.",
  prepareMessages: "Change messages in run, or in prepareStep.",
  storage: "Load with hydrateMessages, and save in onTurnComplete.",
};

/** An agent answers rightly without these, so they only earn a warning. */
const IGNORED_OPTIONS = {
  versionSkew: "Call chat.endRun to move a chat to the latest version.",
  telemetry: "It records no messages in traces; give streamText its own telemetry options.",
};

function check(options: ChatAgentOptions): void {
  const refuse = (problem: string): never => {
    throw new TypeError(`Chat agent ${options.id}: ${problem}`);
  };
  if (typeof options.run !== "function") refuse("run must be a function");
  for (const [name, advice] of Object.entries(UNSUPPORTED_OPTIONS))
    if (Reflect.get(options, name)) refuse(`Tideway does not support the option "${name}". ${advice}`);
  for (const name of ["turnTimeout", "preloadTimeout", "chatAccessTokenTTL"] as const) {
    if (parseDuration(options[name] ?? "1s") === undefined) refuse(`${name} must be a duration such as 30m`);
  }
  for (const name of ["idleTimeoutInSeconds", "preloadIdleTimeoutInSeconds"] as const) {
    const seconds = options[name] ?? 0;
    if (!(seconds >= 0 && seconds <= MAX_SESSION_IDLE_SECONDS))
      refuse(`${name} must be from 0 to ${MAX_SESSION_IDLE_SECONDS}`);
  }
  if (!((options.maxTurns ?? 1) >= 1)) refuse("maxTurns must be at least 1");
}

function warnOfIgnored(options: ChatAgentOptions): void {
  for (const [name, advice] of Object.entries(IGNORED_OPTIONS))
    if (Reflect.get(options, name))
      console.warn(`Chat agent ${options.id}: Tideway ignores "${name}". ${advice}`);
}

function defineAgent(built: Built, options: ChatAgentOptions): ChatAgent {
  check(options);
  const schema = options.clientDataSchema ?? built.schema;
  const agent: AgentDefinition = {
    ...options,
    hooks: [...built.hooks, options],
    uiMessageStreamOptions: { ...built.streamOptions, ...options.uiMessageStreamOptions },
    parseClientData: schema ? parserFor(schema) : (value) => value,
  };
  warnOfIgnored(options);
  return task({
    ...options,
    triggerSource: "agent",
    // The session starts a new run when one dies with a message unanswered.
    retry: { maxAttempts: 1 },
    run: (payload: ChatWirePayload, { ctx }) => runChat(agent, payload, ctx),
  }) as ChatAgent;
}

export function createBuilder(built: Built = { hooks: [] }): ChatBuilder {
  const addHook = (name: ChatHookName) => (hook: unknown) =>
    createBuilder({ ...built, hooks: [...built.hooks, { [name]: hook }] });
  return {
    ...Object.fromEntries(HOOK_NAMES.map((name) => [name, addHook(name)])),
    withUIMessage: (config?: Pick<Built, "streamOptions">) =>
      createBuilder({ ...built, streamOptions: { ...built.streamOptions, ...config?.streamOptions } }),
    withClientData: ({ schema }: Pick<Built, "schema">) => createBuilder({ ...built, schema }),
    agent: (options: ChatAgentOptions) => defineAgent(built, options),
  } as unknown as ChatBuilder;
}
