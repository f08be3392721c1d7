/** Short hashes of a call's arguments, by which a replay tells how like a recorded call it is. */
import { MINUTE, SECOND } from "../../../shared/durations.ts";
import { MAX_FINGERPRINT_PARTS } from "../../../shared/limits.ts";

export interface Fingerprint {
  exact: string;
  /** The same, with readings of the clock blanked. */
  timeless: string;
  /** One for each of the outermost values, with its path. */
  parts: string[];
}

type Part = [path: string, value: unknown];

const MAX_DEPTH = 200;
const TIME = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z|(?<!\d)(?:\d{13}|\d{10})(?:\.\d+)?(?!\d)/g;

/** Two 32-bit multiplicative hashes side by side. Nobody gains by a collision, so it need not be secure. */
export function hash(text: string): string {
  let low = 0x9e3779b9;
  let high = text.length;
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    low = Math.imul(low ^ unit, 0x85ebca6b);
    low ^= low >>> 15;
    high = Math.imul(high + unit, 0xc2b2ae35);
    high ^= high >>> 13;
  }
  return (low >>> 0).toString(36).padStart(7, "0") + (high >>> 0).toString(36);
}

/** Undefined for a value that has no parts. The order of an object's keys means nothing. */
function childrenOf(value: unknown): Part[] | undefined {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return undefined;
  if (value instanceof Date || value instanceof URL || value instanceof RegExp) return undefined;
  if (Array.isArray(value) || value instanceof Set || value instanceof Map) {
    return Array.from(value as Iterable<unknown>, (item, index) => [String(index), item]);
  }
  return Object.entries(value instanceof Error ? { message: value.message } : value)
    .filter(([, item]) => item !== undefined)
    .sort(([a], [b]) => (a < b ? -1 : 1));
}

function leafText(value: unknown): string {
  if (ArrayBuffer.isView(value))
    return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).join();
  if (value instanceof Date) return String(value.getTime());
  return typeof value === "string" ? `${value.length}"${value}` : String(value);
}

/** An object that occurs twice is spelt out once, which also ends cycles. */
function textOf(value: unknown, seen: Set<unknown>, depth = 0): string {
  const children = childrenOf(value);
  if (!children) return leafText(value);
  if (seen.has(value) || depth > MAX_DEPTH) return "…";
  seen.add(value);
  return `{${children.map(([key, item]) => `${key}:${textOf(item, seen, depth + 1)}`).join()}}`;
}

/** Splits the outermost values first, so that an id beside a large document is a part of its own. */
function partsOf(value: unknown): Part[] {
  const whole: Part[] = [];
  const waiting: Part[] = [["", value]];
  for (let splits = 0, next = waiting.shift(); next; next = waiting.shift()) {
    const [path, item] = next;
    const children = childrenOf(item) ?? [];
    const room = MAX_FINGERPRINT_PARTS - whole.length - waiting.length;
    if (children.length === 0 || children.length > room || ++splits > MAX_DEPTH) whole.push(next);
    else waiting.push(...children.map(([key, child]): Part => [`${path}.${key}`, child]));
  }
  return whole;
}

function timeOf(text: string): number {
  if (text.endsWith("Z")) return Date.parse(text);
  return Number(text) < 1e10 ? Number(text) * SECOND : Number(text);
}

/** A time between the run's start and now counts as a reading of the clock. */
export function fingerprintOf(value: unknown, startedAt: number, now: number): Fingerprint {
  const texts = partsOf(value).map(([path, part]) => `${path}=${textOf(part, new Set())}`);
  const text = texts.join("\n");
  const timeless = text.replace(TIME, (time) =>
    timeOf(time) >= startedAt - MINUTE && timeOf(time) <= now + MINUTE ? "now" : time,
  );
  const exact = hash(text);
  return {
    exact,
    timeless: timeless === text ? exact : hash(timeless),
    parts: texts.map((part) => hash(part).slice(1, 7)),
  };
}

/** How many parts the two do not share. */
export function distance(a: Fingerprint, b: Fingerprint): number {
  const shared = a.parts.filter((part) => b.parts.includes(part)).length;
  return Math.max(a.parts.length, b.parts.length) - shared;
}
