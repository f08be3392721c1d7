/** What one pass of retention removed. */
export interface PruneReport {
  runs: number;
  batches: number;
  tokens: number;
  objects: number;
  /** False if the pass ran out of time with more to remove. */
  isComplete: boolean;
}
