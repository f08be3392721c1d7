/**
 * Decides which failures are the same error. Ids are stored, so a change to these rules splits the groups
 * that it touches into an old and a new one.
 */
import { runState, summarizeError } from "./api-objects.ts";
import { ERROR_GROUP_FRAMES, MAX_ERROR_PATTERN_LENGTH } from "./limits.ts";
import type { Run, RunError } from "./run.ts";
import { toStorableText } from "./text.ts";

export interface ErrorGroup {
  /** The same in every environment and version. */
  id: string;
  /** The error's class, or the code of an internal error. */
  type: string;
  /** The message, with `*` for each part that varies from run to run. */
  pattern: string;
}

/** One mark for all, since a random id is sometimes all digits. */
const ANY = "*";
/** Long values shrink to one mark, so more is read than is kept. It also bounds the work of the expressions. */
const READ_LENGTH = 4 * MAX_ERROR_PATTERN_LENGTH;

const URL_AFTER_HOST = /(:\/\/[^\s/?#]+)[^\s"')]*/g;
/** The property in V8's "(reading 'name')" comes from the code, so it stays. */
const QUOTED = /(?<![\p{L}\d]|\((?:reading|setting) )(["'`])(?:\\.|(?!\1)[^\\])*\1(?![\p{L}\d])/gu;
const DATE_NAMES = /\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? (?:\d+ )?[A-Z][a-z]{2}\b/g;
const WORD = /-?\w+(?:[-.+@/=]+\w+)*=*/g;
const SEVERAL = /\*(?:[\s,:/]*\*)+/g;

const VALUE_SHAPES = [
  /[\d@]/,
  // The rest are for random ids that happen to have no digit: hex, a prefix such as "cus_", and no word at all.
  /^[a-f]{6,}$/i,
  /^[a-z]{2,4}_[A-Za-z]{6,}$/,
  /^[a-z]+[_-](?:[A-Z]{4,}|[a-f]{4,}|[A-Za-z]{14,})$/,
  /[b-df-hj-np-tv-xz]{6}/,
  /(?:[a-z][A-Z]+[a-z]?(?=[A-Z])[A-Za-z]*?){2}/,
];

function patternOf(message: string): string {
  return message
    .slice(0, READ_LENGTH)
    .replace(/\n\s+at .*/g, "")
    .replace(URL_AFTER_HOST, "$1")
    .replace(QUOTED, (text, quote: string, at: number, whole: string) =>
      // A key of a JSON object is part of its shape.
      whole[at + text.length] === ":" && /[{,]/.test(whole[at - 1] ?? "") ? text : quote + ANY + quote,
    )
    .replace(DATE_NAMES, ANY)
    .replace(WORD, (word) => (VALUE_SHAPES.some((shape) => shape.test(word)) ? ANY : word))
    .replace(SEVERAL, ANY)
    .replace(/\s+/g, " ")
    .trim()
    .slice(0, MAX_ERROR_PATTERN_LENGTH);
}

/** A function and its file, without what a deploy changes: folders, lines, and a bundler's hashes and suffixes. */
function frameName(frame: string): string {
  const [, name = "", place = frame] = /^(.*?) \((.*)\)$/.exec(frame) ?? [];
  const file = place.split(/[\\/]/).at(-1) ?? "";
  return `${name.replace(/^.*\.|\d+$/g, "")} ${file.replace(/(-[A-Z\d]{8})?[.:?].*$/, "")}`;
}

/** The project's own frames say more than a library's, so those count only where there is no other. */
function topFrames(stackTrace: string): string[] {
  const frames = stackTrace
    .split("\n")
    .flatMap((line) => /^\s+at (?:async )?(.*)/.exec(line.slice(0, READ_LENGTH))?.[1] ?? [])
    .filter((frame) => !/(^|\()(node:|<anonymous>\)?$|index \d+\))/.test(frame));
  const own = frames.filter((frame) => !frame.includes("node_modules"));
  return (own.length > 0 ? own : frames).slice(0, ERROR_GROUP_FRAMES).map(frameName);
}

/** 64-bit FNV-1a. Web Crypto's digests are asynchronous, which a transaction cannot wait for. */
function hashOf(text: string): string {
  let hash = 0xcbf2_9ce4_8422_2325n;
  for (const byte of new TextEncoder().encode(text))
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100_0000_01b3n);
  return hash.toString(16).padStart(16, "0");
}

export function errorGroupOf(error: RunError): ErrorGroup {
  const { name, message, stackTrace = "" } = summarizeError(error);
  const type = toStorableText((name || "Error").slice(0, MAX_ERROR_PATTERN_LENGTH));
  const pattern = toStorableText(patternOf(message));
  return { id: `error_${hashOf(JSON.stringify([type, pattern, topFrames(stackTrace)]))}`, type, pattern };
}

/** Why a run ended badly. Undefined for any other run, a canceled one too. */
export function failureOf({ status, error }: Pick<Run, "status" | "error">): RunError | undefined {
  if (status === "COMPLETED_SUCCESSFULLY" || !runState(status).isFailed) return undefined;
  return error ?? { type: "INTERNAL_ERROR", code: status };
}
