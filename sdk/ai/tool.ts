import { AsyncLocalStorage } from "node:async_hooks";
import {
  asSchema,
  type FlexibleSchema,
  type JSONSchema7,
  jsonSchema,
  type ModelMessage,
  type Tool,
} from "ai";
import { runs } from "../client/runs.ts";
import { logger } from "../tasks/logger.ts";
import { metadata } from "../tasks/metadata.ts";
import { parserFor, type TaskSchema } from "../tasks/schema.ts";
import type { Task } from "../tasks/task.ts";
import { toolMessages, toolMessagesMetadata } from "../tasks/tool-messages.ts";
import { triggerRunAndWait } from "../tasks/trigger.ts";
import { AI_VERSION, imageContent } from "./ai-version.ts";
import { chatScope, currentTurn } from "./live-chat.ts";
import type { InferChatClientData } from "./types.ts";

type ToolTask<Input, Output> = Pick<Task<string, Input, Output>, "id" | "description" | "triggerAndWait"> & {
  schema?: unknown;
};

/** What a task learns of the tool call that triggered it. */
export interface ToolCallOptions {
  toolCallId: string;
  /** What the model was sent before it made the call. */
  messages: ModelMessage[];
  context?: unknown;
  /** The same, under its name in versions 5 and 6 of the AI SDK. */
  experimental_context?: unknown;
  /** The next four are set when the tool was called in a chat agent. */
  chatId?: string;
  turn?: number;
  continuation?: boolean;
  clientData?: unknown;
}

export type ToolResultContent = (
  | { type: "text"; text: string }
  | { type: "image"; data: string; mimeType?: string }
)[];

export interface TaskToolOptions<Output> {
  /** What the model sees in place of the task's output. */
  toModelOutput?: Tool<unknown, Output>["toModelOutput"];
  /** The older form of `toModelOutput`. */
  experimental_toToolResultContent?(output: Output): ToolResultContent;
}

interface ExecuteOptions {
  toolCallId: string;
  messages?: ModelMessage[];
  context?: unknown;
  experimental_context?: unknown;
  abortSignal?: AbortSignal | undefined;
}

/** The key that official tasks look under too. */
const METADATA_KEY = "tool.execute.options";

function asJson(value: unknown): unknown {
  try {
    return JSON.parse(JSON.stringify(value));
  } catch {
    // A context may hold a client or a cycle, which is no reason to fail the call.
    return undefined;
  }
}

/** The `execute` of an AI SDK tool that runs a task, as a child of the current run. */
function toolExecute<Input, Output>(
  task: ToolTask<Input, Output>,
): (input: Input, options: ExecuteOptions) => Promise<Output> {
  return async (input, { toolCallId, messages = [], context, experimental_context, abortSignal }) => {
    const chat = chatScope.getStore()?.chat;
    const call: Omit<ToolCallOptions, "messages"> = {
      toolCallId,
      context: asJson(context ?? experimental_context),
      chatId: chat?.chatId,
      turn: currentTurn()?.number,
      continuation: chat?.isContinuation,
      clientData: asJson(chat?.client?.data),
    };
    abortSignal?.throwIfAborted();
    let cancel = (): void => {};
    const onTriggered = (runId: string): void => {
      // Otherwise the child would go on, and keep its parent waiting, after the user pressed Stop.
      cancel = AsyncLocalStorage.bind(() => {
        runs.cancel(runId).catch((error: unknown) => logger.warn("Could not cancel a tool's run", { error }));
      });
      if (abortSignal?.aborted) cancel();
      abortSignal?.addEventListener("abort", cancel);
    };
    const parse = task.schema ? parserFor(task.schema as TaskSchema) : undefined;
    try {
      const options = { metadata: { [METADATA_KEY]: call } };
      return (await triggerRunAndWait({
        task: task.id,
        payload: input,
        parse,
        options,
        moreMetadata: () => toolMessagesMetadata(messages),
        onTriggered,
      }).unwrap()) as Output;
    } finally {
      abortSignal?.removeEventListener("abort", cancel);
    }
  };
}

function inputSchemaOf(task: { id: string; schema?: unknown }): FlexibleSchema {
  const schema = task.schema as
    | { toJsonSchema?(): JSONSchema7; "~standard"?: { vendor: string; jsonSchema?: unknown } }
    | undefined;
  const standard = schema?.["~standard"];
  if (standard?.vendor === "zod" || standard?.jsonSchema) {
    // The task parses its own payload. Parsing it here as well would apply the schema's transforms twice.
    const convert = () => asSchema(schema as FlexibleSchema).jsonSchema;
    return jsonSchema(AI_VERSION === 5 ? convert() : convert);
  }
  if (schema?.toJsonSchema) return jsonSchema(schema.toJsonSchema());
  throw new TypeError(
    `Task ${task.id} cannot be a tool: it needs a schema that converts to JSON Schema, such as Zod's or ArkType's`,
  );
}

function toModelContent(content: ToolResultContent): { type: "content"; value: object[] } {
  const value = content.map((part) =>
    part.type === "text" ? part : imageContent(part.data, part.mimeType ?? "image/png"),
  );
  return { type: "content", value };
}

/** An AI SDK tool with the task's description and schema. */
function tool<Input, Output>(
  task: ToolTask<Input, Output>,
  options: TaskToolOptions<Output> = {},
): Tool<Input, Output> {
  const toContent = options.experimental_toToolResultContent?.bind(options);
  return {
    description: task.description,
    inputSchema: inputSchemaOf(task),
    execute: toolExecute(task),
    toModelOutput:
      options.toModelOutput ??
      (toContent &&
        ((given: { output: Output }) =>
          toModelContent(toContent(AI_VERSION === 5 ? (given as Output) : given.output)))),
  } as unknown as Tool<Input, Output>;
}

/** Inside a task: the tool call that triggered it, if one did. */
function currentToolOptions(): ToolCallOptions | undefined {
  const call = metadata.current()?.[METADATA_KEY] as ToolCallOptions | undefined;
  const messages = (toolMessages() ?? []) as ModelMessage[];
  return call && { ...call, experimental_context: call.experimental_context ?? call.context, messages };
}

type ChatContext<Agent> = {
  chatId: string;
  turn: number;
  continuation: boolean;
  clientData: InferChatClientData<Agent>;
};

/** Inside a task: the chat whose tool triggered it, if one did. */
function chatContext<Agent = unknown>(): ChatContext<Agent> | undefined {
  const { chatId, turn = 0, continuation = false, clientData } = currentToolOptions() ?? {};
  return chatId === undefined
    ? undefined
    : ({ chatId, turn, continuation, clientData } as ChatContext<Agent>);
}

function chatContextOrThrow<Agent = unknown>(): ChatContext<Agent> {
  const context = chatContext<Agent>();
  if (!context) throw new Error("This run was not triggered by a chat agent's tool");
  return context;
}

export const ai = {
  tool,
  toolExecute,
  currentToolOptions,
  chatContext,
  chatContextOrThrow,
  toolCallId: (): string | undefined => currentToolOptions()?.toolCallId,
};
