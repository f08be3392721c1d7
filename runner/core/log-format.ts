import { MAX_LOG_DEPTH, MAX_LOG_MESSAGE_LENGTH, MAX_LOG_PROPERTIES_LENGTH } from "../../shared/limits.ts";
import type { Json } from "../../shared/metadata.ts";

const OMITTED = "[omitted]";

export function clipMessage(text: string, limit: number = MAX_LOG_MESSAGE_LENGTH): string {
  return text.length > limit ? `${text.slice(0, limit).toWellFormed()}…` : text;
}

/** A bounded JSON picture of any value: errors keep their stacks, and cycles and excess are marked. */
export function loggable(properties: unknown): Record<string, Json> {
  let charactersLeft = MAX_LOG_PROPERTIES_LENGTH;
  const ancestors: object[] = [];

  function text(value: string): string {
    const clipped = clipMessage(value, Math.max(charactersLeft, 0));
    charactersLeft -= clipped.length;
    return clipped;
  }

  function list<Item>(items: Iterable<Item>, convert: (item: Item) => Json, omitted: Json): Json[] {
    const converted: Json[] = [];
    for (const item of items) {
      if (charactersLeft <= 0) return [...converted, omitted];
      converted.push(convert(item));
    }
    return converted;
  }

  function container(value: object): Json {
    if (Array.isArray(value) || value instanceof Set) return list(value, picture, OMITTED);
    const entries: Iterable<[unknown, unknown]> =
      value instanceof Map ? value : Object.entries(fieldsOf(value));
    const pairs = list(entries, ([key, item]) => [text(String(key)), picture(item)], ["…", OMITTED]);
    return Object.fromEntries(pairs as [string, Json][]);
  }

  function picture(value: unknown): Json {
    charactersLeft -= 8;
    if (value === undefined || value === null) return null;
    if (typeof value === "boolean" || Number.isFinite(value)) return value as Json;
    if (typeof value === "function") return text(`[function ${value.name}]`);
    if (typeof value !== "object") return text(String(value as string));
    if (value instanceof Date || value instanceof URL) return value.toJSON();
    if (ArrayBuffer.isView(value)) return `[${value.byteLength} bytes]`;
    if (ancestors.includes(value)) return "[circular]";
    if (ancestors.length >= MAX_LOG_DEPTH) return OMITTED;
    ancestors.push(value);
    const converted = container(value);
    ancestors.pop();
    return converted;
  }

  try {
    const converted = picture(properties);
    const isRecord = typeof converted === "object" && converted !== null && !Array.isArray(converted);
    return isRecord ? converted : { value: converted };
  } catch {
    return { value: "[a getter threw]" };
  }
}

function fieldsOf(value: object): object {
  if (!(value instanceof Error)) return value;
  const { name, message, stack, cause } = value;
  return Object.assign({ name, message, stack }, cause === undefined ? {} : { cause }, value);
}
