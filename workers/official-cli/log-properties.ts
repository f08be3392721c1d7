import { MAX_LOG_DEPTH, MAX_LOG_PROPERTIES_LENGTH } from "../../shared/limits.ts";
import type { Json } from "../../shared/metadata.ts";

export interface Attribute {
  key: string;
  value: string | number | boolean | null;
}

type Branch = Map<string, Branch | Json>;

/** How the official SDK writes what an attribute cannot hold. */
const STAND_INS = new Map<unknown, Json>([
  ["$@null((", null],
  ["$@circular((", "[circular]"],
]);
const LIST_INDEX = /^\[\d+\]$/;
/** Charged for each attribute, so that a great many empty ones are bounded too. */
const ATTRIBUTE_OVERHEAD_LENGTH = 8;

export function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** With both `a` and `a.b` among the keys, the second keeps its dotted name. */
function place(root: Branch, key: string, value: Json, keys: Set<string>): void {
  const path = key.split(".");
  let branch = root;
  let parentKey = "";
  for (let depth = 1; path.length > 1 && depth < MAX_LOG_DEPTH; depth++) {
    const name = path[0] ?? "";
    parentKey += depth === 1 ? name : `.${name}`;
    if (keys.has(parentKey)) break;
    const child = (branch.get(name) ?? new Map()) as Branch;
    branch.set(name, child);
    branch = child;
    path.shift();
  }
  branch.set(path.join("."), value);
}

function objectOf(branch: Branch): Record<string, Json> {
  return Object.fromEntries([...branch].map(([name, child]) => [name, jsonOf(child)]));
}

function jsonOf(node: Branch | Json): Json {
  if (!(node instanceof Map)) return node;
  return [...node.keys()].every((name) => LIST_INDEX.test(name))
    ? [...node.values()].map(jsonOf)
    : objectOf(node);
}

/** Rebuilds a logged object from keys such as `order.items.[0]`, within the bounds of Tideway's own logger. */
export function nestAttributes(attributes: Attribute[]): Record<string, Json> {
  const root: Branch = new Map();
  const keys = new Set(attributes.map(({ key }) => key));
  let lengthLeft = MAX_LOG_PROPERTIES_LENGTH;
  for (const { key, value } of attributes) {
    lengthLeft -= key.length + ATTRIBUTE_OVERHEAD_LENGTH;
    if (lengthLeft <= 0) {
      root.set("…", "[omitted]");
      break;
    }
    const kept = typeof value === "string" ? clip(value, lengthLeft) : value;
    if (typeof kept === "string") lengthLeft -= kept.length;
    place(root, key, STAND_INS.has(value) ? (STAND_INS.get(value) ?? null) : kept, keys);
  }
  return objectOf(root);
}
