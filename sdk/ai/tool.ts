import { AsyncLocalStorage } from "node:async_hooks";
import { asSchema, type FlexibleSchema, type JSONSchema7, jsonSchema, type Tool } from "ai";
import { runs } from "../client/runs.ts";
import { logger } from "../tasks/logger.ts";
import { metadata } from "../tasks/metadata.ts";
import { parserFor, type TaskSchema } from "../tasks/schema.ts";
import type { Task } from "../tasks/task.ts";
import { triggerRunAndWait } from "../tasks/trigger.ts";
import { chatScope, currentTurn } from "./live-chat.ts";

type ToolTask<Input, Output> = Pick<Task<string, Input, Output>, "id" | "description" | "triggerAndWait"> & {
  schema?: unknown;
};

/** What a task learns of the tool call that triggered it. The call's messages could outgrow a run's metadata. */
export interface ToolCallOptions {
  toolCallId: string;
  context?: unknown;
  /** The next three are set when the tool was called in a chat agent. */
  chatId?: string;
  turn?: number;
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
  context?: unknown;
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
  return async (input, { toolCallId, context, abortSignal }) => {
    const chat = chatScope.getStore()?.chat;
    const call: ToolCallOptions = {
      toolCallId,
      context: asJson(context),
      chatId: chat?.chatId,
      turn: currentTurn()?.number,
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
    return jsonSchema(() => asSchema(schema as FlexibleSchema).jsonSchema);
  }
  if (schema?.toJsonSchema) return jsonSchema(schema.toJsonSchema());
  throw new TypeError(
    `Task ${task.id} cannot be a tool: it needs a schema that converts to JSON Schema, such as Zod's or ArkType's`,
  );
}

function toModelContent(content: ToolResultContent): { type: "content"; value: object[] } {
  const value = content.map((part) =>
    part.type === "text"
      ? part
      : { type: "file", data: { type: "data", data: part.data }, mediaType: part.mimeType ?? "image/png" },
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
      (toContent && (({ output }: { output: Output }) => toModelContent(toContent(output)))),
  } as unknown as Tool<Input, Output>;
}

/** Inside a task: the tool call that triggered it, if one did. */
function currentToolOptions(): ToolCallOptions | undefined {
  return metadata.current()?.[METADATA_KEY] as ToolCallOptions | undefined;
}

export const ai = {
  tool,
  toolExecute,
  currentToolOptions,
  toolCallId: (): string | undefined => currentToolOptions()?.toolCallId,
};
