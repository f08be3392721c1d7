/** Decides what of a user's value can travel. What would arrive as something else is refused, with its path. */

type Key = string | number;

/** Deeper than this, a value may be a cycle, which is left to the slower checks. */
const QUICK_DEPTH = 100;
const TYPED_ARRAY = /^((Big)?(Int|Uint)\d+|Uint8Clamped|Float(32|64))Array$/;
const BYTES = "Send its bytes as a Uint8Array";
const ADVICE: Record<string, string> = {
  ArrayBuffer: BYTES,
  SharedArrayBuffer: BYTES,
  DataView: BYTES,
  Blob: BYTES,
  File: BYTES,
  Promise: "Await it first",
};

/** With `seen`, an object that occurs twice is not plain. Without it, neither is a very deep one. */
export function isPlainJson(value: unknown, seen?: Set<object>, depth = 0): boolean {
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== "object") return typeof value === "string" || typeof value === "boolean";
  if (value === null) return true;
  if (seen ? seen.has(value) : depth > QUICK_DEPTH) return false;
  seen?.add(value);
  const isList = Array.isArray(value);
  if (!isList && Object.getPrototypeOf(value) !== Object.prototype) return false;
  // Unlike `every`, this loop visits the holes in a list.
  for (const item of isList ? value : Object.values(value))
    if (!isPlainJson(item, seen, depth + 1)) return false;
  return true;
}

function refusal(subject: string, path: Key[], kind: string, advice = "Send plain data instead"): TypeError {
  const steps = path.map((key) =>
    typeof key === "string" && /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`,
  );
  return new TypeError(`${subject}${steps.join("")} is ${kind}, which cannot be sent. ${advice}.`);
}

const tagOf = (value: object): string => Object.prototype.toString.call(value).slice(8, -1);
const withArticle = (name: string): string => `${/^[AEIO]/.test(name) ? "an" : "a"} ${name}`;

function isInstance(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  // Compared by depth, since each realm has an Object.prototype of its own.
  return prototype !== null && Object.getPrototypeOf(prototype) !== null;
}

/** True of a Blob, a Promise or a class with only private fields: it has contents, but no field shows them. */
function hidesContents(value: object): boolean {
  if (!isInstance(value) || Object.keys(value).length > 0) return false;
  if (tagOf(value) !== "Object") return true;
  const members = Object.values(Object.getOwnPropertyDescriptors(Object.getPrototypeOf(value)));
  return members.some((member) => "get" in member) || /[\s.{;]#[A-Za-z_$]/.test(String(value.constructor));
}

/** An error's own data, such as `code`. Its other fields are often whole requests, with their credentials. */
function fieldsOfError(error: Error): [string, unknown][] {
  return Object.entries(error).filter(
    ([name, field]) =>
      !["name", "message", "stack", "cause", "__proto__"].includes(name) && isPlainJson(field),
  );
}

export function setField(object: object, name: string, value: unknown): void {
  // Assigning to `__proto__` would change the prototype instead.
  if (name !== "__proto__") Reflect.set(object, name, value);
  else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
}

/**
 * Copies a value into one that holds only what its format keeps: a packet keeps types such as Date and Map,
 * and JSON does not. An instance of a class becomes its `toJSON()`, or else its fields.
 */
export class ValueCopier {
  /** The names of the errors' own fields that were kept. */
  readonly errorFields = new Set<string>();
  readonly #subject: string;
  readonly #isJson: boolean;
  readonly #rename: (name: string) => string;
  readonly #path: Key[] = [];
  /** For a packet, every object met. For JSON, only those being copied, which finds cycles. */
  readonly #copies = new Map<object, unknown>();
  #instancesEntered = 0;

  constructor(subject: string, format: "packet" | "json", rename = (name: string): string => name) {
    this.#subject = subject;
    this.#isJson = format === "json";
    this.#rename = rename;
  }

  copy(value: unknown): unknown {
    if (typeof value === "function" || typeof value === "symbol") throw this.#refuse(`a ${typeof value}`);
    if (this.#isJson && typeof value === "bigint") throw this.#refuse("a BigInt", "Send it as text");
    if (this.#isJson && typeof value === "number" && !Number.isFinite(value)) {
      throw this.#refuse(String(value), "JSON has only finite numbers");
    }
    if (typeof value !== "object" || value === null) return value;
    if (this.#copies.has(value)) {
      if (this.#isJson) throw this.#refuse("an object that contains itself");
      return this.#copies.get(value);
    }
    const copy = this.#copyObject(value);
    if (this.#isJson) this.#copies.delete(value);
    return copy;
  }

  #copyObject(value: object): unknown {
    const tag = tagOf(value);
    if (value instanceof Date && Number.isNaN(value.getTime())) throw this.#refuse("an invalid Date");
    if (value instanceof Date || value instanceof URL || TYPED_ARRAY.test(tag)) {
      if (this.#isJson && tag.startsWith("Big")) throw this.#refuse(withArticle(tag));
      return value;
    }
    if (!this.#isJson) {
      if (value instanceof RegExp) return value;
      if (value instanceof Error) return this.#copyError(value);
      if (value instanceof Map || value instanceof Set) return this.#copyCollection(value);
    }
    const { toJSON } = value as { toJSON?: unknown };
    const json: unknown = typeof toJSON === "function" ? toJSON.call(value) : value;
    if (json !== value) return this.copy(json);
    if (value instanceof Error) return this.#copyError(value);
    if (Array.isArray(value)) {
      const list = this.#remember(value, [] as unknown[]);
      for (const [index, item] of value.entries()) list.push(this.#copyAt(index, item));
      return list;
    }
    if (value instanceof String || value instanceof Number || value instanceof Boolean) {
      return this.copy(value.valueOf());
    }
    if (value instanceof Map || value instanceof Set || hidesContents(value)) {
      const advice = this.#isJson && ADVICE[tag] === BYTES ? "Send its bytes as base64 text" : ADVICE[tag];
      throw this.#refuse(withArticle(tag === "Object" ? value.constructor.name : tag), advice);
    }
    return this.#copyFields(value, this.#remember(value, {}), Object.entries(value));
  }

  #copyFields(source: object, copy: object, fields: [string, unknown][]): object {
    const entered = Number(isInstance(source));
    this.#instancesEntered += entered;
    for (const [name, field] of fields) {
      // The functions that an instance holds are its behaviour, like its methods, and not its data.
      if (typeof field === "function" && this.#instancesEntered > 0) continue;
      setField(copy, this.#rename(name), this.#copyAt(name, field));
    }
    this.#instancesEntered -= entered;
    return copy;
  }

  #copyError(error: Error): object {
    const { name, message } = error;
    const copy = this.#remember(error, Object.assign(this.#isJson ? {} : new Error(), { name, message }));
    const fields = fieldsOfError(error).filter(([field]) => this.#rename(field) === field);
    for (const [field] of fields) this.errorFields.add(field);
    if ("cause" in error) fields.push(["cause", error.cause]);
    return this.#copyFields(error, copy, fields);
  }

  #copyCollection(source: Map<unknown, unknown> | Set<unknown>): unknown {
    const copy = this.#remember(source, source instanceof Map ? new Map() : new Set());
    for (const [index, [key, item]] of [...source.entries()].entries()) {
      if (copy instanceof Set) copy.add(this.#copyAt(index, item));
      else copy.set(this.#copyAt(index, key), this.#copyAt(typeof key === "string" ? key : index, item));
    }
    return copy;
  }

  #copyAt(key: Key, value: unknown): unknown {
    this.#path.push(key);
    const copy = this.copy(value);
    this.#path.pop();
    return copy;
  }

  #remember<Copy>(source: object, copy: Copy): Copy {
    this.#copies.set(source, copy);
    return copy;
  }

  #refuse(kind: string, advice?: string): TypeError {
    return refusal(this.#subject, this.#path, kind, advice);
  }
}

/** The value, ready for `JSON.stringify`. Throws if part of it would vanish there. `subject` starts the path. */
export function forJson<Value>(value: Value, subject: string): Value {
  return isPlainJson(value) ? value : (new ValueCopier(subject, "json").copy(value) as Value);
}
