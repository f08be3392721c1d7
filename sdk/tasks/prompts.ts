/** Prompt templates. They live in the code, so they change with its version and the server stores none. */
import { withRefusals } from "../core/unsupported.ts";
import { parserFor, type SchemaInput, type TaskSchema } from "./schema.ts";

type Variables<Schema> = Schema extends TaskSchema ? SchemaInput<Schema> : Record<string, unknown>;

export interface PromptOptions<
  Id extends string = string,
  Schema extends TaskSchema | undefined = undefined,
> {
  id: Id;
  description?: string;
  /** A model's id, for an agent's `registry` to look up. */
  model?: string;
  /** Options for the model call, such as `temperature`. */
  config?: Record<string, unknown>;
  variables?: Schema;
  /** `{{name}}` is a variable, and `{{#name}}…{{/name}}` is kept only if that variable is truthy. */
  content: string;
}

export interface ResolvedPrompt {
  promptId: string;
  version: number;
  labels: string[];
  text: string;
  model: string | undefined;
  config: Record<string, unknown> | undefined;
  toAISDKTelemetry(metadata?: Record<string, string>): {
    experimental_telemetry: { isEnabled: true; metadata: Record<string, string> };
  };
}

export type PromptFields = Omit<ResolvedPrompt, "toAISDKTelemetry">;

export interface PromptHandle<Id extends string = string, Schema extends TaskSchema | undefined = undefined> {
  id: Id;
  resolve(
    variables: Variables<Schema>,
    options?: { label?: string; version?: number },
  ): Promise<ResolvedPrompt>;
}

const TAG = /\{\{#(\w+)\}\}([\s\S]*?)\{\{\/\1\}\}|\{\{\s*(\w+)\s*\}\}/g;

/** One pass, so that braces in a variable's value stay text. */
function render(template: string, variables: Map<string, unknown>): string {
  return template.replace(TAG, (_tag, section: string | undefined, body: string, name: string) => {
    if (section) return variables.get(section) ? render(body, variables) : "";
    const value = variables.get(name) ?? "";
    return Object.getPrototypeOf(value) === Object.prototype ? JSON.stringify(value) : `${value as string}`;
  });
}

export function resolvedPrompt(fields: PromptFields): ResolvedPrompt {
  const own = { "prompt.id": fields.promptId, "prompt.version": String(fields.version) };
  return {
    ...fields,
    toAISDKTelemetry: (metadata) => ({
      experimental_telemetry: { isEnabled: true, metadata: { ...own, ...metadata } },
    }),
  };
}

/**
 * @example
 * const support = prompts.define({ id: "support", content: "You help {{name}}." });
 * chat.prompt.set(await support.resolve({ name: "Ada" }));
 */
function define<Id extends string, Schema extends TaskSchema | undefined = undefined>(
  options: PromptOptions<Id, Schema>,
): PromptHandle<Id, Schema> {
  const { id, content, model, config, variables: schema } = options;
  if (typeof content !== "string") throw new TypeError(`Prompt ${id}: content must be a string`);
  return {
    id,
    async resolve(variables, { label = "current", version } = {}) {
      if (version !== undefined || !["current", "latest"].includes(label))
        throw new Error(
          `Prompt ${id}: Tideway has only the version in your code. Drop "version" and "label".`,
        );
      const parsed = schema ? await parserFor(schema)(variables) : variables;
      const text = render(content, new Map(Object.entries(parsed ?? {})));
      return resolvedPrompt({ promptId: id, version: 0, labels: ["local"], text, model, config });
    },
  };
}

export const prompts = withRefusals("prompts", { define }, [
  [["resolve"], "Call resolve on what prompts.define returns."],
  [
    [
      "list",
      "versions",
      "promote",
      "createOverride",
      "updateOverride",
      "removeOverride",
      "reactivateOverride",
    ],
    "Prompts live in your code: edit and deploy it.",
  ],
]);
