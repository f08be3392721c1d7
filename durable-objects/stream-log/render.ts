/** Records as SSE text. The object renders them, once for all the readers at one cursor. */
import { derivedEnvelope, isCommand, openEnvelope } from "../../shared/stream-record.ts";
import type { Block, Entry } from "./block.ts";

/** A client's cursor moves only at the end of an event, so small events make progress over a poor link. */
const EVENT_CHARS = 16 * 1024;

/** `batch` events, in the framing that Trigger.dev's clients call v2. */
export function renderBatches(
  blocks: readonly Block[],
  tail: { seq_num: number; timestamp: number },
): string {
  const closing = `],"tail":${JSON.stringify(tail)}}\n\n`;
  let text = "";
  let records = "";
  let seq = 0;
  const endEvent = (): void => {
    text += `id: ${seq - 1}\nevent: batch\ndata: {"records":[${records}${closing}`;
    records = "";
  };
  for (const { firstSeq, timestamp, entries } of blocks) {
    const middle = `,"timestamp":${timestamp},"body":`;
    seq = firstSeq;
    for (const entry of entries) {
      records += `${records ? "," : ""}{"seq_num":${seq}${middle}${bodyAndHeaders(entry, seq)}}`;
      seq++;
      if (records.length >= EVENT_CHARS) endEvent();
    }
  }
  if (records) endEvent();
  return text;
}

function bodyAndHeaders(entry: Entry, seq: number): string {
  if (typeof entry === "string") return JSON.stringify(derivedEnvelope(entry, seq));
  return JSON.stringify(entry.body) + (entry.headers ? `,"headers":${JSON.stringify(entry.headers)}` : "");
}

/** One event for each record, for a plain `EventSource`. */
export function renderEvents(blocks: readonly Block[]): string {
  let text = "";
  for (const { firstSeq, entries } of blocks) {
    let seq = firstSeq;
    for (const entry of entries) text += `id: ${seq++}\n${eventFields(entry)}\n`;
  }
  return text;
}

function eventFields(entry: Entry): string {
  if (typeof entry === "string") return `data: ${entry}\n`;
  if (isCommand(entry)) return "";
  if (entry.body === "") return `event: control\ndata: ${JSON.stringify(entry.headers ?? [])}\n`;
  return `data: ${JSON.stringify(openEnvelope(entry.body).data ?? null)}\n`;
}
