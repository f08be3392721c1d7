/** A replay throws a failed step's error again, and code that catches it will look at more than its message. */
import { MAX_ERROR_TEXT_LENGTH } from "../../../shared/limits.ts";

const BUILT_IN_ERRORS = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

/** The JSON of those of its own fields that are plain data, as far as they fit. */
export function errorFieldsOf(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  const fields: string[] = [];
  let room = MAX_ERROR_TEXT_LENGTH;
  for (const name of Object.keys(error)) {
    try {
      const field = JSON.stringify({ [name]: Reflect.get(error, name) as unknown }).slice(1, -1);
      if (field === "" || field.length > room || name === "cause") continue;
      fields.push(field);
      room -= field.length;
    } catch {
      // It is circular, as the request on an HTTP client's error often is.
    }
  }
  return `{${fields.join()}}`;
}

export function restoreError(error: unknown, fields: string | undefined): unknown {
  if (!(error instanceof Error)) return error;
  const builtIn = BUILT_IN_ERRORS.find(({ name }) => name === error.name);
  if (builtIn) Object.setPrototypeOf(error, builtIn.prototype);
  return Object.defineProperties(error, Object.getOwnPropertyDescriptors(JSON.parse(fields ?? "{}")));
}
