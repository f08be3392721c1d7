import { MAX_RESULT_CHARACTERS_PER_MESSAGE, MAX_RESULTS_PER_MESSAGE } from "../../shared/limits.ts";
import type { AttemptResult } from "../../shared/runner-protocol.ts";

function charactersIn(result: AttemptResult): number {
  const body = result.ok ? (result.output.data?.length ?? 0) : JSON.stringify(result.error).length;
  return body + (result.metadata ? JSON.stringify(result.metadata).length : 0);
}

/** Splits results, in order, into messages that the engine will take. */
export function* batchesOf(results: AttemptResult[]): Generator<AttemptResult[]> {
  let batch: AttemptResult[] = [];
  let characters = 0;
  for (const result of results) {
    batch.push(result);
    characters += charactersIn(result);
    if (batch.length < MAX_RESULTS_PER_MESSAGE && characters < MAX_RESULT_CHARACTERS_PER_MESSAGE) continue;
    yield batch;
    batch = [];
    characters = 0;
  }
  if (batch.length > 0) yield batch;
}
