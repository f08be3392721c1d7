import type { InitOutput } from "./hook-types.ts";
import type { SchemaInput, SchemaOutput, TaskSchema } from "./schema.ts";
import { type SchemaTask, schemaTask, type TaskOptions } from "./task.ts";

export interface ToolTask<Id extends string, Schema, Output> extends SchemaTask<Id, Schema, Output> {
  /** A tool for the AI SDK. Each call is a child run, so it must be made from inside a run. */
  readonly tool: {
    description: string;
    inputSchema: Schema;
    /** The name of `inputSchema` before version 5 of the AI SDK. */
    parameters: Schema;
    execute(input: SchemaInput<Schema>): Promise<Output>;
  };
}

/** Defines a task that a model can call as a tool. */
export function toolTask<
  Id extends string,
  Schema extends TaskSchema,
  Output = unknown,
  Init extends object | InitOutput = InitOutput,
>(
  options: TaskOptions<Id, SchemaOutput<Schema>, Output, Init> & { description: string; parameters: Schema },
): ToolTask<Id, Schema, Output> {
  const { description, parameters } = options;
  const created = schemaTask<Id, Schema, Output, Init>({ ...options, schema: parameters });
  const execute = (input: SchemaInput<Schema>): Promise<Output> => created.triggerAndWait(input).unwrap();
  return Object.assign(created, { tool: { description, inputSchema: parameters, parameters, execute } });
}
