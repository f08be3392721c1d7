import { matchAcrossCopies } from "../core/copies.ts";

type StandardResult =
  { readonly value: unknown; readonly issues?: undefined } | { readonly issues: readonly StandardIssue[] };

interface StandardIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** The part of https://standardschema.dev that a task needs. */
interface StandardSchema<Input = unknown, Output = Input> {
  readonly "~standard": {
    readonly validate: (value: unknown) => StandardResult | Promise<StandardResult>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

type Parse<Output> = (value: unknown) => Output | Promise<Output>;

/** The methods by which libraries parse a value, in the order that they are tried. */
const PARSE_METHODS = ["parseAsync", "parse", "validateSync", "create", "check"] as const;

type MethodSchema<Output> = {
  [Method in (typeof PARSE_METHODS)[number]]: Record<Method, Parse<Output>>;
}[(typeof PARSE_METHODS)[number]];

interface AssertingSchema<Output> {
  assert(value: unknown): asserts value is Output;
}

/** A Standard Schema, a function that parses or throws, or an object with such a method. */
export type TaskSchema = StandardSchema | Parse<unknown> | MethodSchema<unknown> | AssertingSchema<unknown>;

/** What `run` receives. */
export type SchemaOutput<Schema> = Schema extends undefined
  ? void
  : Schema extends StandardSchema<unknown, infer Output>
    ? Output
    : Schema extends Parse<infer Output>
      ? Output
      : Schema extends Record<"check" | "guard", unknown> & { check: Parse<infer Output> }
        ? Output
        : Schema extends MethodSchema<infer Output>
          ? Output
          : Schema extends AssertingSchema<infer Output>
            ? Output
            : unknown;

/** What `trigger` takes: looser than the output where the schema has defaults or coerces. */
export type SchemaInput<Schema> =
  Schema extends StandardSchema<infer Input, unknown>
    ? Input
    : Schema extends { _input: infer Input }
      ? Input
      : SchemaOutput<Schema>;

/** Thrown for a Standard Schema that has no parse method, and so no error class, of its own. */
export class SchemaValidationError extends Error {
  static {
    matchAcrossCopies(this, "SchemaValidationError");
  }

  override readonly name = "SchemaValidationError";
  readonly issues: readonly StandardIssue[];

  constructor(issues: readonly StandardIssue[]) {
    super(issues.map(describeIssue).join("; "));
    this.issues = issues;
  }
}

function describeIssue({ path = [], message }: StandardIssue): string {
  const keys = path.map((part) => String(typeof part === "object" ? part.key : part));
  return keys.length > 0 ? `${keys.join(".")}: ${message}` : message;
}

/**
 * Turns any supported schema into one parse function. A library's own method is preferred to its
 * Standard Schema face, so that callers catch the error class that they know, such as `ZodError`.
 */
export function parserFor(schema: TaskSchema): Parse<unknown> {
  const methods = schema as Partial<Record<string, Parse<unknown>>>;
  const { assert } = methods;
  // An ArkType type is callable, but returns its errors; its `assert` throws them.
  if (typeof schema === "function" && typeof assert === "function") return assert.bind(schema);
  for (const name of PARSE_METHODS) {
    const method = methods[name];
    if (typeof method === "function") return method.bind(schema);
  }
  if ("~standard" in schema) return (value) => parseStandard(schema, value);
  if (typeof schema === "function") return schema;
  if (typeof assert !== "function") {
    throw new TypeError(
      "schema must be a Standard Schema, a parser function, or an object with a parse method",
    );
  }
  return async (value) => {
    await assert.call(schema, value);
    return value;
  };
}

async function parseStandard(schema: StandardSchema, value: unknown): Promise<unknown> {
  const result = await schema["~standard"].validate(value);
  if (result.issues) throw new SchemaValidationError(result.issues);
  return result.value;
}
