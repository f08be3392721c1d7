import { isTooLargeToInline } from "../../database/packet-store.ts";
import type { StoredItem } from "../../shared/batches.ts";
import { Failure, messageOf, tooLarge } from "../../shared/failure.ts";
import type { BadLine, Line } from "../../shared/line-splitter.ts";
import { JSON_TYPE, type Packet, STORED_TYPE, SUPERJSON_TYPE, TEXT_TYPE } from "../../shared/packets.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import {
  parseTriggerOptions,
  payloadPacket,
  type TriggerOptions,
  type TriggerRequest,
} from "../../shared/trigger.ts";

export interface IndexedItem {
  index: number;
  item: StoredItem;
}

export interface ItemRules {
  runCount: number;
  maxItemBytes: number;
  /** Throws unless the caller may trigger the task. */
  authorize(task: string): void;
}

const COMMON_TYPES = new Set<unknown>([JSON_TYPE, SUPERJSON_TYPE, TEXT_TYPE, STORED_TYPE]);
const FIELDS = new Set(["index", "task", "payload", "options", "context"]);
/** The fields at the start of an object whose values are strings or numbers. */
const LEADING_FIELDS = /^\s*\{(?:\s*"\w+"\s*:\s*(?:"(?:[^"\\]|\\.)*"|-?[\d.]+)\s*,)+/;

function invalid(message: string): Failure {
  return new Failure(422, message, { code: "invalid_item" });
}

/** Checks the items of one upload. */
export class ItemParser {
  readonly #rules: ItemRules;
  /** Most batches name one task throughout, which then needs checking only once. */
  #lastTask: string | undefined;

  constructor(rules: ItemRules) {
    this.#rules = rules;
  }

  /** The item on a line of NDJSON, or undefined if the line is blank. */
  parseLine(line: Line, lineNumber: number): IndexedItem | undefined {
    try {
      if (typeof line !== "string") return this.#parseBadLine(line);
      // This also drops a byte-order mark and a carriage return.
      const text = line.trim();
      return text === "" ? undefined : this.parseItem(parseJson(text));
    } catch (error) {
      throw located(error, `Line ${lineNumber}`, { line: lineNumber });
    }
  }

  parseItem(value: unknown): IndexedItem {
    const { index, task, payload, options } = this.#checkFields(value);
    try {
      const { payloadType, ...rest } = parseOptions(options);
      const request: TriggerRequest = { task, payload: packetOf(payload, payloadType) };
      if (Object.keys(rest).length > 0) request.options = rest;
      return { index, item: request };
    } catch (error) {
      throw asInvalid(error);
    }
  }

  #checkFields(value: unknown): { index: number; task: string; payload?: unknown; options?: unknown } {
    if (typeof value !== "object" || value === null || Array.isArray(value)) {
      throw invalid('An item must be one object, such as {"index":0,"task":"my-task","payload":{}}');
    }
    const { index, task, payload, options } = value as Record<string, unknown>;
    const { runCount } = this.#rules;
    if (typeof index !== "number" || !Number.isInteger(index) || index < 0 || index >= runCount) {
      throw invalid(`"index" must be a whole number from 0 to ${runCount - 1}`);
    }
    for (const field in value) {
      // A misspelt "payload" would otherwise run the task without one.
      if (!FIELDS.has(field)) throw invalid(`Unknown field ${JSON.stringify(field.slice(0, 64))}`);
    }
    return { index, task: this.#checkTask(task), payload, options };
  }

  #checkTask(value: unknown): string {
    if (this.#lastTask !== undefined && value === this.#lastTask) return this.#lastTask;
    try {
      const task = parseWith(Name, value, '"task"');
      this.#rules.authorize(task);
      return (this.#lastTask = task);
    } catch (error) {
      throw asInvalid(error);
    }
  }

  #parseBadLine({ problem, head, sizeBytes }: BadLine): IndexedItem {
    if (problem === "invalid-utf8") {
      const advice = head.includes("\0") ? "It looks like UTF-16; send UTF-8" : "Convert the text to UTF-8";
      throw new Failure(400, `Not valid UTF-8. ${advice}`, { code: "invalid_utf8" });
    }
    const { message } = tooLarge("The item", this.#rules.maxItemBytes, sizeBytes);
    const fields = parseJson(`${LEADING_FIELDS.exec(head)?.[0].trim().slice(0, -1) ?? "{"}}`) as object;
    if (!("index" in fields && "task" in fields)) {
      throw new Failure(413, `${message}, and does not start with "index" and "task"`, { code: "too_large" });
    }
    const { index, task } = this.#checkFields(fields);
    return { index, item: { task, error: { code: "PAYLOAD_TOO_LARGE", message } } };
  }
}

/** Says where in the request a refused item was. */
export function located(error: unknown, place: string, body: Record<string, unknown>): unknown {
  if (!(error instanceof Failure)) return error;
  return new Failure(error.status, `${place}: ${error.message}`, { ...error.details, body });
}

export function hasLargePayload(item: StoredItem): item is TriggerRequest {
  return "payload" in item && isTooLargeToInline(item.payload);
}

/** On this route 400 is kept for text that is not JSON. */
function asInvalid(error: unknown): unknown {
  return error instanceof Failure && error.status === 400 ? invalid(error.message) : error;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const message = `Not valid JSON (${messageOf(error)}). ${adviceFor(text)}`;
    throw new Failure(400, message, { code: "invalid_json" });
  }
}

/** The parser's message describes one line, but the mistake is often in the form of the whole file. */
function adviceFor(line: string): string {
  if (line.startsWith("{\0") || line.startsWith("\0")) return "It looks like UTF-16; send UTF-8";
  if (line.includes("\r")) return "End lines with LF or CRLF";
  return `Send one whole object on each line${line.startsWith("[") ? ", with no array around them" : ""}`;
}

function parseOptions(value: unknown): TriggerOptions {
  // Most items carry only their payload's type, and the schema costs more than all else that they need.
  const { payloadType } = (value ?? {}) as TriggerOptions;
  if (COMMON_TYPES.has(payloadType) && Object.keys(value as object).length === 1) return { payloadType };
  const options = parseTriggerOptions(value);
  if (options.parentRunId !== undefined || options.resumeParentOnCompletion) {
    throw invalid("An item cannot have its own parent: give parentRunId when creating the batch");
  }
  return options;
}

/** Unlike a single trigger's, an item's string payload is JSON text already, if it reads as such. */
function packetOf(payload: unknown, type: string = JSON_TYPE): Packet {
  if (type !== JSON_TYPE || typeof payload !== "string") return payloadPacket(payload, type);
  try {
    JSON.parse(payload);
    return payload.isWellFormed() ? { data: payload, type } : payloadPacket(JSON.parse(payload));
  } catch {
    return payloadPacket(payload);
  }
}
