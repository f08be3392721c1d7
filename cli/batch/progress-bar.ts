import { progress } from "../../sdk/batches/retrieve.ts";
import type { RequestOptions } from "../../sdk/core/http.ts";
import { sleep } from "../../shared/backoff.ts";

const BAR_COLUMNS = 28;
const MAX_LINE_CHARACTERS = 400;
const CLEAR_LINE = "\r\u001B[2K";
const WRAP_OFF = "\u001B[?7l";
const WRAP_ON = "\u001B[?7h";

type Output = Pick<NodeJS.WriteStream, "isTTY" | "write">;

/** One line that redraws itself on a terminal. In a pipe it prints a line for each tenth instead. */
export class ProgressBar {
  readonly #output: Output;
  #line = "";
  #printedStage = "";

  constructor(output: Output = process.stderr) {
    this.#output = output;
  }

  update(label: string, done: number, total: number, note = ""): void {
    const share = Math.min(1, done / total);
    const bar = "█".repeat(Math.floor(share * BAR_COLUMNS)).padEnd(BAR_COLUMNS, "░");
    const counts = `${done.toLocaleString("en")}/${total.toLocaleString("en")}`;
    this.#line = `${label.padEnd(9)} ${bar} ${counts} ${note}`.trimEnd();
    if (this.#output.isTTY) return this.#draw();

    const stage = `${label} ${Math.floor(share * 10)}`;
    if (stage !== this.#printedStage) this.#output.write(`${this.#line}\n`);
    this.#printedStage = stage;
  }

  /** Runs `print` with the bar out of its way. */
  interrupt(print: () => void): void {
    if (!this.#output.isTTY) return print();
    this.#output.write(CLEAR_LINE);
    print();
    this.#draw();
  }

  /** Leaves the bar as it stands, and moves below it. */
  finish(): void {
    if (this.#output.isTTY && this.#line !== "") this.#output.write("\n");
    this.#line = "";
  }

  #draw(): void {
    // A line that wrapped could not be cleared again, and only the terminal knows how wide a character is.
    this.#output.write(CLEAR_LINE + WRAP_OFF + this.#line.slice(0, MAX_LINE_CHARACTERS) + WRAP_ON);
  }
}

const FIRST_POLL_MS = 25;
const LONGEST_POLL_MS = 500;
/** About a minute's worth, which outlasts a restart of the server. */
const POLL_ATTEMPTS = 20;

/** Shows a batch's progress until every item has a run, or until every run has finished. */
export async function followBatch(
  batchId: string,
  until: "processed" | "finished",
  bar: ProgressBar,
  options?: RequestOptions,
): ReturnType<typeof progress> {
  for (let pollMs = FIRST_POLL_MS; ; pollMs = Math.min(LONGEST_POLL_MS, pollMs * 2)) {
    const batch = await progress(batchId, { retry: { maxAttempts: POLL_ATTEMPTS }, ...options });
    const { counts, runCount } = batch;
    const note = counts.failed > 0 ? `${counts.failed} failed` : "";
    bar.update(until === "processed" ? "Queued" : "Finished", counts[until], runCount, note);
    if (counts[until] === runCount) return batch;
    await sleep(pollMs, options?.signal);
  }
}
