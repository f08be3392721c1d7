import { Removals } from "./metadata-removals.ts";

export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
export type Metadata = Record<string, Json>;

export type MetadataOperation =
  | { type: "update"; value: Metadata }
  | { type: "delete"; key: string }
  | { type: "set" | "append" | "remove"; key: string; value: Json }
  | { type: "increment"; key: string; value: number };

/** Changes to a run's own metadata, its parent's and its root's. */
export interface MetadataUpdate {
  /** Replaces everything, unless `operations` is present. */
  metadata?: Metadata;
  operations?: MetadataOperation[];
  parentOperations?: MetadataOperation[];
  rootOperations?: MetadataOperation[];
}

/**
 * The keys through which a write could reach a prototype: `__proto__` itself, and a path with one of three
 * names anywhere in it. Outside a path, `constructor` and `prototype` only make ordinary properties.
 */
const REACHES_PROTOTYPE = /^__proto__$|^(?=\$\.).*\.(?:__proto__|constructor|prototype)(?:\.|$)/s;

export function isSafeMetadataKey(key: string): boolean {
  return !REACHES_PROTOTYPE.test(key);
}

function segmentsOf(key: string): string[] {
  return key.startsWith("$.") ? key.slice(2).split(".") : [key];
}

/** Lists are indexed by the same string keys as objects. */
function asContainer(value: Json | undefined): Metadata | undefined {
  return typeof value === "object" && value !== null ? (value as Metadata) : undefined;
}

function own(container: Metadata, key: string): Json | undefined {
  return Object.hasOwn(container, key) ? container[key] : undefined;
}

/** A list takes an index that it has, or the next one. Any other would leave holes or set its length. */
function accepts(container: Metadata, key: string): boolean {
  return !Array.isArray(container) || (/^(0|[1-9]\d*)$/.test(key) && Number(key) <= container.length);
}

function changedValue(
  current: Json | undefined,
  operation: Extract<MetadataOperation, { key: string; value: unknown }>,
  removals: Removals,
): Json | undefined {
  switch (operation.type) {
    case "set":
      return structuredClone(operation.value);
    case "increment":
      return (typeof current === "number" ? current : 0) + operation.value;
    case "remove":
      return Array.isArray(current) ? removals.add(current, operation.value) : current;
    case "append": {
      const list = Array.isArray(current) ? current : current === undefined ? [] : [current];
      list.push(structuredClone(operation.value));
      return list;
    }
  }
}

function apply(metadata: Metadata, operation: MetadataOperation, removals: Removals): Metadata {
  if (operation.type === "update") return structuredClone(operation.value);
  if (!isSafeMetadataKey(operation.key)) return metadata;
  if (operation.type === "delete") {
    delete metadata[operation.key];
    return metadata;
  }
  const path = segmentsOf(operation.key);
  const last = path.pop() ?? "";
  let container: Metadata | undefined = metadata;
  for (const segment of path) {
    container = container && asContainer(own(container, segment));
    removals.settle(container);
  }
  if (!container || !accepts(container, last)) return metadata;
  const value = changedValue(own(container, last), operation, removals);
  if (value !== undefined) container[last] = value;
  return metadata;
}

/**
 * Applies operations in order, in place where it can, and returns the result. A key that starts with `$.` is
 * a path; one whose parent is missing changes nothing, and `delete` takes its key literally.
 */
export function applyMetadataOperations(metadata: Metadata, operations: MetadataOperation[]): Metadata {
  const removals = new Removals();
  const result = operations.reduce((draft, operation) => apply(draft, operation, removals), metadata);
  removals.settleAll();
  return result;
}

export function applyMetadataOperation(metadata: Metadata, operation: MetadataOperation): Metadata {
  return applyMetadataOperations(metadata, [operation]);
}
