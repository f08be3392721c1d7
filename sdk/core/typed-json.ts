/**
 * superjson's format, in which the official SDK sends values: JSON, and notes on its types.
 *
 * superjson refuses the keys `constructor`, `prototype` and `__proto__`, so it is shown them with a `~` in
 * front. The JSON keeps the real keys. Notes on what lies under such a key would make the official SDK throw,
 * so they go in a field that it ignores. So do those under a key with a backslash, which it would misread.
 */
import SuperJSON, { type SuperJSONResult } from "superjson";
import { isPlainJson, setField, ValueCopier } from "./values.ts";

type Notes = NonNullable<SuperJSONResult["meta"]>;

export interface TypedJson {
  json: unknown;
  meta?: Notes & {
    /** All of the notes, with escaped keys in their paths. */
    escaped?: Notes;
    /** The fields that errors have besides `name`, `message` and `cause`. */
    errorFields?: string[];
  };
}

const RESERVED_KEY = /^~*(?:__proto__|constructor|prototype)$/;
const ESCAPED_IN_PATH = /(?:^|[."])~+(?:__proto__|constructor|prototype)(?:[."]|$)|\\\\/;

const escapeKey = (key: string): string => (RESERVED_KEY.test(key) ? `~${key}` : key);
const unescapeKey = (key: string): string => (RESERVED_KEY.test(key) ? key.slice(1) : key);

let shared: SuperJSON | undefined;

/** Apart from the global instance, on which the application may register its own types. */
function createSuperjson(errorFields: string[]): SuperJSON {
  const NodeBuffer = Reflect.get(globalThis, "Buffer") as unknown as Uint8ArrayConstructor | undefined;
  const instance = new SuperJSON();
  instance.registerCustom<Uint8Array, number[]>(
    {
      isApplicable: (value): value is Uint8Array => NodeBuffer !== undefined && value instanceof NodeBuffer,
      serialize: (bytes) => [...bytes],
      deserialize: (bytes) => (NodeBuffer ?? Uint8Array).from(bytes),
    },
    "buffer",
  );
  instance.allowErrorProps(...errorFields.filter((name) => !RESERVED_KEY.test(name)));
  return instance;
}

function superjson(errorFields: string[] = []): SuperJSON {
  return errorFields.length > 0 ? createSuperjson(errorFields) : (shared ??= createSuperjson([]));
}

function objectsWithReservedKeys(json: unknown, found = new Set<object>()): Set<object> {
  if (typeof json !== "object" || json === null) return found;
  if (Object.keys(json).some((key) => RESERVED_KEY.test(key))) found.add(json);
  for (const item of Object.values(json)) objectsWithReservedKeys(item, found);
  return found;
}

/** In place, and keeping the keys' order. */
function renameKeys(objects: Set<object>, rename: (key: string) => string): void {
  for (const object of objects) {
    const fields = Object.entries(object);
    for (const [key] of fields) Reflect.deleteProperty(object, key);
    for (const [key, field] of fields) setField(object, rename(key), field);
  }
}

/** Type notes are lists and records, keyed by path. */
function withoutEscapedPaths(notes: unknown): unknown {
  if (typeof notes !== "object" || notes === null) return notes;
  if (Array.isArray(notes)) return notes.map(withoutEscapedPaths);
  const kept = Object.entries(notes).filter(([path]) => !ESCAPED_IN_PATH.test(path));
  return Object.fromEntries(kept.map(([path, note]) => [path, withoutEscapedPaths(note)]));
}

function readableByAll(notes: Notes): TypedJson["meta"] {
  const hasEscapes = (part: unknown): boolean => ESCAPED_IN_PATH.test(JSON.stringify(part ?? null));
  if (!hasEscapes(notes)) return notes;
  const { values, referentialEqualities } = notes;
  return {
    ...notes,
    values: withoutEscapedPaths(values) as Notes["values"],
    referentialEqualities: hasEscapes(referentialEqualities) ? undefined : referentialEqualities,
    escaped: notes,
  };
}

/** Throws if part of the value cannot be kept. `subject` starts the path in that error. */
export function describeTypes(value: unknown, subject: string): TypedJson {
  // Most values need no notes on their types, and superjson takes several times as long to find that out.
  if (isPlainJson(value, new Set())) return { json: value };
  let hasEscapes = false;
  const copier = new ValueCopier(subject, "packet", (key) => {
    const escaped = escapeKey(key);
    hasEscapes ||= escaped !== key || key.includes("\\");
    return escaped;
  });
  const copy = copier.copy(value) as Parameters<SuperJSON["serialize"]>[0];
  const errorFields = [...copier.errorFields];
  const { json, meta } = superjson(errorFields).serialize(copy);
  if (hasEscapes) renameKeys(objectsWithReservedKeys(json), unescapeKey);
  const notes = meta && hasEscapes ? readableByAll(meta) : meta;
  return { json, meta: errorFields.length > 0 ? { ...notes, errorFields } : notes };
}

/** The value that plain JSON and the notes on it stand for. It reuses the JSON's objects. */
export function restoreTypes({ json, meta }: TypedJson): unknown {
  const renamed = meta?.escaped ? objectsWithReservedKeys(json) : new Set<object>();
  renameKeys(renamed, escapeKey);
  const serialized = { json, meta: meta?.escaped ?? meta } as SuperJSONResult;
  const value = superjson(meta?.errorFields).deserialize(serialized, { inPlace: true });
  renameKeys(renamed, unescapeKey);
  return value;
}
