import { MAX_UNPRINTED_BYTES } from "../../shared/limits.ts";

/** Control characters other than tab and newline, with which a task's text could drive the terminal. */
const CONTROL = /[^\P{Cc}\t\n]/gu;

let pending = "";

function flush(): void {
  const text = pending;
  pending = "";
  // Lines are dropped, and not hoarded, when nothing reads them.
  if (text && process.stdout.writableLength < MAX_UNPRINTED_BYTES) process.stdout.write(text);
}

/** Lines from one turn of the event loop share a write, which matters at thousands of runs a second. */
export function printLine(text: string): void {
  if (pending === "") process.nextTick(flush);
  pending += `${new Date().toTimeString().slice(0, 8)} ${text.replace(CONTROL, "")}\n`;
}

process.once("exit", flush);
