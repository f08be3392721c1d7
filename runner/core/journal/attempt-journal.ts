/** Puts together what an attempt needs once it makes a call, or has a journal to replay. */
import type { StoredEntry } from "../../../shared/journal.ts";
import type { RunStart } from "../../../shared/runner-protocol.ts";
import { Journal, type JournalHost } from "./journal.ts";
import { type StepHost, Steps } from "./steps.ts";
import type { JournalWriter } from "./writer.ts";

export interface AttemptJournal {
  journal: Journal;
  steps: Steps;
}

export function openJournal(
  host: JournalHost & StepHost,
  writer: JournalWriter,
  start: RunStart,
  entries: StoredEntry[] = [],
): AttemptJournal {
  const journal = new Journal(host, writer, start, entries);
  return { journal, steps: new Steps(host, journal, writer) };
}
